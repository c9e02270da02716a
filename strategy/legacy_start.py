"""Making a strategy of Flower's older API start from a run's model, in place of its own."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from flwr.app import ArrayRecord
from flwr.common import Parameters, parameters_to_ndarrays
from flwr.server.strategy import FedAvgM, FedOpt
from flwr.serverapp import Grid

from uavfl.core.arrays import Matrix
from uavfl.strategy.legacy import FromLegacy, to_parameters

REPLACED = "The strategy's initial parameters are replaced by the run's model, which all strategies share."


def start_from(arrays: ArrayRecord, strategy: FromLegacy, layers: Iterable[Any], grid: Grid) -> list[str]:
    """Replace each copy that the strategy keeps of its initial model, and return what to tell the user.

    A server's optimiser takes its first step from such a copy, and not from the model that it is given.
    """
    given = strategy.strategy.initialize_parameters(strategy.manager_for(grid, list(arrays)))
    own, model = parameters_to_ndarrays(given) if given else [], to_parameters(arrays)
    notes = [REPLACED] if own and given != model else []
    for layer in layers:
        for name, value in list(vars(layer).items()) if own else ():
            if isinstance(value, Parameters) and value == given:
                setattr(layer, name, to_parameters(arrays))
            elif _equals(value, own) and any(map(np.any, own)):
                setattr(layer, name, parameters_to_ndarrays(model))
            elif _equals(value, own) and not isinstance(layer, FedOpt):
                notes.append(
                    f"The strategy's {name!r} holds zeros, as its initial parameters do, and stays as it is. "
                    "If it is a copy of the model, take it from the parameters of configure_fit."
                )
        if isinstance(layer, FedOpt):
            layer.current_weights = parameters_to_ndarrays(model)
        if isinstance(layer, FedAvgM):
            layer.initial_parameters = to_parameters(arrays)
    return notes


def _equals(value: object, model: list[Matrix]) -> bool:
    is_model = isinstance(value, list) and all(isinstance(part, np.ndarray) for part in value)
    return is_model and len(value) == len(model) and all(map(np.array_equal, value, model))  # type: ignore[arg-type, call-overload]
