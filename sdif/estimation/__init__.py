"""Weighted least-squares estimates from readings, with the statistics that test them."""
