"""Every Python that a test starts imports this. Collecting garbage is a third of a short process's time."""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)
