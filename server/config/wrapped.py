"""A strategy from `over_the_air` in one of our own runs, where the run's settings describe its channel."""

from collections.abc import Iterator
from contextlib import suppress
from filecmp import cmp
from typing import Any

from uavfl.channel.site import Site
from uavfl.client.settings import PLAIN, SchemeSettings
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, is_reference, resolve
from uavfl.core.randomness import global_seed
from uavfl.server.config.keys import DEFAULTS, PATH_KEYS, Values
from uavfl.server.config.settings import Settings
from uavfl.strategy.catalogue import find_planner
from uavfl.strategy.uplink import RoundRecord


class Wrapper:
    """What a run needs of the strategy that `over_the_air` returns.

    Attributes:
        link: The name of its planner, or `error-free`.
        scheme: Its scheme.
        given: The other settings that it was given.
        objects: The Python objects behind `link` and `scheme`.
    """

    link: str
    scheme: SchemeSettings
    given: Values
    objects: Objects
    state: dict[str, Any]

    @property
    def own(self) -> Any:
        """The Flower strategy inside, as the user wrote it."""
        raise NotImplementedError

    def join(self, settings: Settings, site: Site, objects: Objects, trained: frozenset[str]) -> None:
        """Use a run's channel from now on. Node m is device m, and the arrays in `trained` travel."""
        raise NotImplementedError

    def record(self, number: int) -> RoundRecord:
        """Return the record of a round that has just ended, even if no reply reached the wrapper."""
        raise NotImplementedError

    def aired(self, settings: Settings, objects: Objects) -> tuple[Settings, Objects]:
        """Return a run's settings with this planner. This scheme applies unless the run has one."""
        if settings.scheme.name == PLAIN:
            own = {"strategy": self.link, "scheme": self.scheme}
            return settings.model_copy(update=own), {**objects, **self.objects}
        planner = {name: thing for name, thing in self.objects.items() if name == self.link}
        return settings.model_copy(update={"strategy": self.link}), {**objects, **planner}

    def notes(self, settings: Settings, values: Values) -> Iterator[str]:
        """Yield what became of its own settings, in a run that has these."""
        for key, own in self.given.items():
            used = values[key]
            is_same = cmp(own, used, shallow=False) if key in PATH_KEYS and own and used else own == used
            if not is_same:
                yield f"over_the_air was given {key} = {own}, but the run's own value applies: {used}."
            elif own != DEFAULTS[key]:
                yield f"over_the_air was given {key} = {own}, and uses it. Other strategies use the run's."
        if self.scheme.name != PLAIN:
            # A report reads the scheme and its fields back from this note, in `Run.wrapped_scheme`.
            fields = "".join(f", with {name} = {value}" for name, value in self.scheme.fields.items())
            is_used = settings.scheme.name == PLAIN
            fate = (
                "Only that strategy uses it." if is_used else f"The run's {settings.scheme.name} replaces it."
            )
            yield f"over_the_air was given the scheme {self.scheme.name}{fields}. {fate}"


def wrapper_in(thing: object, outer: tuple[int, ...] = ()) -> Wrapper | None:
    """Return the wrapper that a Flower strategy is, or that it holds."""
    if isinstance(thing, Wrapper):
        return thing
    if id(thing) in outer or not (hasattr(thing, "aggregate_train") or hasattr(thing, "aggregate_fit")):
        return None
    parts = getattr(thing, "__dict__", {}).values()
    return next(filter(None, (wrapper_in(part, (*outer, id(thing))) for part in parts)), None)


def find_wrapper(name: str, objects: Objects) -> Wrapper | None:
    """Return the wrapper behind the setting `strategy`, if there is one."""
    with suppress(InputError):  # Building the run names the fault.
        if is_reference(name) and find_planner(name, objects) is None:
            thing = resolve("strategy", name, objects)
            with as_input_error("strategy"), global_seed(0):
                return wrapper_in(thing() if callable(thing) else thing)
    return None


def on_the_air(settings: Settings, objects: Objects) -> tuple[Settings, Objects]:
    """Return a run's settings and objects as its uplink sees them."""
    wrapper = find_wrapper(settings.strategy, objects)
    return wrapper.aired(settings, objects) if wrapper else (settings, objects)
