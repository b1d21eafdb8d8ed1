"""Sparse linear algebra in exact or high-precision arithmetic, and the question of what can still move."""
