"""Benchmarks, and the seeded generators and the independent reference that the tests share with them."""
