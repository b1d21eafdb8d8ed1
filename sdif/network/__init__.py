"""Carriage networks: recognising them, and answering from their cycles without listing those."""
