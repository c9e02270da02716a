"""`over_the_air`, for a strategy of either of Flower's APIs."""

from pathlib import Path
from typing import overload

from flwr.server.strategy import Strategy as LegacyStrategy
from flwr.serverapp.strategy import Strategy

from uavfl.core.errors import InputError
from uavfl.server.config.request import Overrides
from uavfl.strategy.flower_strategies import layers_of
from uavfl.strategy.legacy import FromLegacy
from uavfl.wrapper.averaging import refuse_known
from uavfl.wrapper.legacy import LegacyOverTheAir
from uavfl.wrapper.strategy import OverTheAir

Out = str | Path | None


@overload
def over_the_air(strategy: Strategy, settings: Overrides = None, out: Out = None) -> Strategy: ...
@overload
def over_the_air(strategy: LegacyStrategy, settings: Overrides = None, out: Out = None) -> LegacyStrategy: ...
def over_the_air(
    strategy: Strategy | LegacyStrategy, settings: Overrides = None, out: Out = None
) -> Strategy | LegacyStrategy:
    """Return a Flower strategy like `strategy`, but whose nodes' updates reach it through the channel.

    Args:
        strategy: One of `flwr.serverapp.strategy`, or of the older `flwr.server.strategy`.
        settings: Those of the site, the flight, the radio and the planner. `strategy` names the planner.
        out: A new or empty folder, for the record of the run and its report. If it holds the record of an
            app that did not finish, that is moved aside.

    Raises:
        InputError: A setting is not acceptable, or the strategy needs each device's own update. That may
            show only in a round.
    """
    if not isinstance(strategy, Strategy | LegacyStrategy):
        raise InputError(
            "over_the_air wraps an instance of flwr.serverapp.strategy.Strategy or of "
            f"flwr.server.strategy.Strategy, such as FedAvg(), not {strategy!r}."
        )
    if any(isinstance(layer, OverTheAir) for layer in layers_of(strategy)):
        raise InputError("That strategy is on the air already.")
    refuse_known(strategy)
    if isinstance(strategy, Strategy):
        return OverTheAir(strategy, settings, out)
    return LegacyOverTheAir(OverTheAir(FromLegacy(strategy), settings, out))
