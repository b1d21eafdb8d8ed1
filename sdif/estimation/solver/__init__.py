"""The weighted least-squares estimate for one row of readings of a nonlinear model."""
