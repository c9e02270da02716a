"""The noisy broadcast: each device receives the model's weights w with Gaussian noise of its own."""

from collections.abc import Mapping

import numpy as np

from uavfl.core.arrays import Matrix, db_to_ratio

DOWNLINK_SNR = "downlink-snr-db"  # In the config that goes to the devices.


def received_weights(
    weights: Mapping[str, Matrix], snr_db: float, rng: np.random.Generator
) -> dict[str, Matrix]:
    """Return w + n. One signal carries all arrays, so the variance of n is mean(w²) / SNR in each."""
    energy = sum(np.square(array, dtype=float).sum() for array in weights.values())
    std = np.sqrt(energy / sum(array.size for array in weights.values()) / db_to_ratio(snr_db))
    return {
        name: np.asarray(array + std * rng.standard_normal(array.shape, np.float32), array.dtype)
        for name, array in weights.items()
    }
