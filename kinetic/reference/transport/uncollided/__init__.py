"""The particles that have not collided yet, traced along their rays.

They carry all of the solution's jumps, which a mesh smears and discrete directions turn into
steps. So the discrete uncollided part is taken off the result, and this one is put in its place.
"""
