"""The fluid equations on a mesh that moves with the gas and is finest at its fronts."""
