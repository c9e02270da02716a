"""`python -m uavfl` is `uavfl`."""

from uavfl.cli import main

main()
