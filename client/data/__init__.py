"""Data sets, loaded once in each process, and their splits among devices."""
