"""One run: its settings, its start-up, the round loop, the run folder, the engines and the ServerApp."""

from importlib import import_module

import_module("uavfl")  # Under `flwr run`, another thread may be halfway through importing it.
