"""Many rows of readings in order of time: their noise, their events and their totals."""
