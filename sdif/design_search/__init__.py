"""Searching for the sensors to buy."""
