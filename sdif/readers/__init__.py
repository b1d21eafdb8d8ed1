"""Files and Pyomo models to `Model` and `Readings`."""
