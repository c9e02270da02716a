"""The settings of a wrapped app: those of the channel, since the app does its own training."""

from collections.abc import Callable

from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.server.apps.host import Host
from uavfl.server.config.keys import DEFAULTS, Values, is_channel_key
from uavfl.server.config.loading import check_exact_broadcast, load_settings, values_of
from uavfl.server.config.request import Overrides, Request
from uavfl.server.config.settings import Settings
from uavfl.strategy.catalogue import ERROR_FREE, entry_of, find_planner

# These would describe an experiment other than the one that runs.
_REFUSED = {
    "data.": "your ClientApp has its own data",
    "train.": "your ClientApp does the training",
    "server.": "the strategy that you wrap takes the server's step",
    "baseline.": "the strategy that you wrap has its own arguments",
    "privacy.": "your ClientApp's replies, with their metrics and buffers, reach your strategy",
    "attack.": "your ClientApp makes the replies",
}


class AppRequest:
    """What was asked of the wrapper, checked before any node is known. A `host`'s settings replace it."""

    def __init__(self, settings: Overrides, warn: Callable[[str], None], host: Host | None) -> None:
        request = Request(None, settings)
        self.objects, self._values = request.objects, request.values
        self._host = host
        if host:
            self.objects, self._values, self.draft = {**host.objects}, {}, host.folder.settings
            used = values_of(self.draft)
            if lost := [
                key for key, to in request.values.items() if key != "strategy" and to != used.get(key)
            ]:
                warn(f"The app gives over_the_air {', '.join(lost)}, but the run's own settings apply.")
            return
        for key in [key for key in self._values if not is_channel_key(key)]:
            if reason := _REFUSED.get(key[: key.find(".") + 1]):
                raise InputError(f"{key} can't act in over_the_air, as {reason}.")
            warn(f"{key} has no effect in over_the_air, as your ServerApp runs the rounds.")
            del self._values[key]
        check_exact_broadcast(self._values)
        self.draft, _ = self.load(DEFAULTS["devices.count"])
        name = self.draft.strategy
        if name != ERROR_FREE and find_planner(name, self.objects) is None:
            raise InputError(
                f"strategy = {name!r} is not a way to send updates. Name a planner or {ERROR_FREE}, "
                "and pass a Flower strategy as the first argument of over_the_air."
            )

    @property
    def given(self) -> Values:
        """The settings that were given, but for the planner and the scheme."""
        return {key: to for key, to in self._values.items() if not key.startswith(("strategy", "scheme."))}

    def warn_of_defaults(self, warn: Callable[[str], None]) -> None:
        """Name the planner's own defaults that can't act in a user's ServerApp."""
        name = self.draft.strategy
        defaults = entry_of(name).defaults(values_of(self.draft)).items()
        if own := [
            f"{key} = {to}" for key, to in defaults if not is_channel_key(key) and to != DEFAULTS[key]
        ]:
            warn(f"{name} runs without its own {' and '.join(own)}, as {_REFUSED['server.']}.")

    @property
    def is_counted(self) -> bool:
        """Whether the settings say how many devices there are."""
        return bool(self._values.get("devices.count") or self._values.get("devices.file"))

    def load(self, nodes: int) -> tuple[Settings, Site]:
        """Return the settings and their site, which has a device for each node unless they count them."""
        if self._host:
            return self.draft, self._host.folder.site
        return load_settings(
            self._values | ({} if self.is_counted else {"devices.count": nodes}), self.objects
        )
