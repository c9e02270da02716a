"""A scheme of your own: send one block of the update in each round, and save the rest for later.

uavfl run --set scheme.name=examples.scheme:Blocks --set scheme.blocks=2
"""

import numpy as np

import uavfl


class Blocks(uavfl.Scheme):
    blocks: int = 4  # An annotated field is a setting: scheme.blocks.

    def encode(self, update, device):
        unsent = update + device.memory.get("unsent", 0)
        block = slice(device.round % self.blocks, None, self.blocks)
        signal = unsent[block].copy()
        unsent[block] = 0
        device.memory["unsent"] = unsent
        return signal

    def decode(self, received, server):
        update = np.zeros(server.entries)
        update[server.round % self.blocks :: self.blocks] = received.mean
        return update
