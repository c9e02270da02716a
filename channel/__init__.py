"""The physics, in NumPy: positions, flight, link gain, signals, the air and the error."""
