"""Generalized Nash equilibria, sought by players who see only their neighbours."""
