"""Engines bring up a grid of nodes, and train a list of run folders on it."""
