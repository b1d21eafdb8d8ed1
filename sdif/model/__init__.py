"""Equations, variables, sensors and requirements: immutable data that everything else reads."""
