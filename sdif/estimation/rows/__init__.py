"""Many rows of readings: what they can share, and the choice of estimator. `estimator.py` is the way in."""
