"""Uplinks: each turns the devices' updates into the server's estimate of their sum."""
