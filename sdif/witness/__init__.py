"""The witness: a generic point of the running plant, found with no operating point and polished to high precision."""
