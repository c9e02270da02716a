"""One device: its data, the model, local training, the reply format and the ClientApp."""

from importlib import import_module

import_module("uavfl")  # Under `flwr run`, another thread may be halfway through importing it.
