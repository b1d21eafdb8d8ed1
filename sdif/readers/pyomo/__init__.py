"""Pyomo and IDAES blocks, read as a `Model`."""
