"""Running a Flower strategy that `over_the_air` wrapped, on the run's own channel."""

from collections.abc import Iterable
from typing import Any

from flwr.app import ArrayRecord, Message
from flwr.serverapp.strategy import Strategy

from uavfl.channel.site import Site
from uavfl.core.plugins import Objects
from uavfl.server.config.loading import values_of
from uavfl.server.config.settings import Settings
from uavfl.server.config.wrapped import Wrapper
from uavfl.strategy.baseline import Baseline
from uavfl.strategy.uplink import RoundRecord


class WrappedRun(Baseline):
    """Adds the channel's record and state to those of a `strategy` that is `wrapper`, or that holds it.

    `aired` are the settings as the uplink sees them, and `notes` say what became of the wrapper's own.
    """

    def __init__(
        self,
        strategy: Strategy,
        wrapper: Wrapper,
        run: tuple[Settings, Site, Objects],
        names: Iterable[str],
        trained: frozenset[str],
    ) -> None:
        settings, site, objects = run
        super().__init__(
            strategy, len(site.ids), [name for name in names if name not in trained], settings.seed
        )
        self._wrapper, self.notes = wrapper, list(wrapper.notes(settings, values_of(settings)))
        self.aired, objects = wrapper.aired(settings, objects)
        wrapper.join(self.aired, site, objects, trained)

    def aggregate(self, number: int, replies: Iterable[Message]) -> tuple[ArrayRecord | None, RoundRecord]:
        """Return the strategy's new model, and the channel's record."""
        model, own = super().aggregate(number, replies)
        record = self._wrapper.record(number)
        return model, record._replace(warnings=(*record.warnings, *own.warnings))

    def state(self) -> dict[str, Any]:
        """Return the strategies' attributes, and the channel's state in place of the wrapper's."""
        own = {key: value for key, value in super().state().items() if not key.startswith(self._prefix)}
        return own | self._wrapper.state

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        super().restore({key: value for key, value in state.items() if not key.startswith(self._prefix)})
        self._wrapper.state = state

    @property
    def _prefix(self) -> str:
        return f"{[*map(id, self._layers)].index(id(self._wrapper))}."
