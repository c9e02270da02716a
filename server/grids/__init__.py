"""Flower grids of our own, which carry a strategy's messages to the devices."""
