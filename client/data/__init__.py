"""Data sets, held as tensors once in each process, and their splits among devices."""
