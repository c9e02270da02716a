"""One BLAS thread: faster on matrices this small, and the same sums on any number of cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# Held by whoever changes what all threads share: global generators, thread counts, a user's own model.
GLOBAL_STATE = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    """Let NumPy and SciPy use one thread."""
    with GLOBAL_STATE, _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded before the controller looks for it.

    return ThreadpoolController()
