"""Sparse factorisation and least-norm solves, in doubles. Nothing here knows of plants."""
