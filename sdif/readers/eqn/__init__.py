"""The .eqn language: text to syntax records, and those to a `Model`. `reader.py` is the way in."""
