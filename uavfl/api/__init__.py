"""The functions that `uavfl` exports, and that the command line calls."""
