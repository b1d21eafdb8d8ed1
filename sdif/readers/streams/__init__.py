"""Stream tables: a grid with a row for each stream, read as a `Model`."""
