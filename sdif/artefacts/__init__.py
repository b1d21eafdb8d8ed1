"""Effects that exist only in the way that the equations were written: rounded constants and smoothed switches."""
