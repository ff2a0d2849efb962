"""Helpers that know nothing of kinetic equations."""
