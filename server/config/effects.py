"""Settings that were given or swept, but can't act in any run."""

from collections.abc import Iterator, Sequence

from uavfl.core.plugins import is_reference
from uavfl.server.config.keys import DEFAULTS, USAGE, Values, is_scheme_field
from uavfl.strategy.catalogue import ERROR_FREE, STRATEGIES, may_fly
from uavfl.strategy.planners import ANALOGUE, ENTRIES, PLANNERS

# Another setting's key, and then its values under which a setting acts.
Condition = tuple[str, ...]

BY_RADIO = ("strategy", *PLANNERS, "module:name")
OVER_THE_AIR = ("strategy", *ANALOGUE, "module:name")
ESTIMATING = ("strategy", *PLANNERS, ERROR_FREE, "module:name")
FLYING = ("strategy", *filter(may_fly, PLANNERS), "module:name")
STANDING = ("strategy", *(name for name in PLANNERS if not may_fly(name)), "module:name")
MANY_SLOTS = ("strategy", *(name for name in ENTRIES if not ENTRIES[name].takes_one_slot), "module:name")
LASTING = ("radio.terrain", "radio.csi-error-db", "radio.pilot-symbols")  # These last as a fade does.
ANY = ("strategy", *STRATEGIES, "module:name")
# The channel's settings know no strategy's name. Each key takes the first entry that it begins with.
STRATEGIES_NEEDED = {
    "flight.seconds": MANY_SLOTS,
    "flight.updates": MANY_SLOTS,
    "flight.pause": ANY,
    "flight.max-": FLYING,
    "flight.autopilot": FLYING,
    "flight.start": FLYING,
    "flight.energy-budget": FLYING,
    "radio.coverage": ("strategy", *filter(may_fly, ANALOGUE), "module:name"),
    "radio.phase-error": OVER_THE_AIR,
    "radio.fading-lasts": STANDING,
    "mast.": STANDING,
    "flight.": BY_RADIO,
    "radio.": BY_RADIO,
    "planner.bias-weight": BY_RADIO,
    "planner.channel": FLYING,
    "planner.": OVER_THE_AIR,
    "scheme.": ESTIMATING,
    "server.optimiser": ESTIMATING,
    "server.lr": ESTIMATING,
    "devices.area-m": BY_RADIO,
    "devices.spread-m": BY_RADIO,
}


def idle_settings(runs: list[Values]) -> Iterator[str]:
    """Yield a warning for each. One config serves many strategies, so those count only against a sweep."""
    yield from _hidden_by_places(runs)
    for key, default in DEFAULTS.items():
        values = {run[key] for run in runs}
        conditions = [own for own in _conditions(key) if len(values) > 1 or own[0] != "strategy"]
        if values == {default} or any(all(_holds(own, run) for own in conditions) for run in runs):
            continue
        if any(acts(key, run) for run in runs):
            continue
        broken = [own for own in conditions if not all(_holds(own, run) for run in runs)]
        yield f"{key} has no effect unless {in_words(broken)}."


def _hidden_by_places(runs: list[Values]) -> Iterator[str]:
    places = [run for run in runs if run["radio.map"] or run["radio.gains-file"]]
    if not places and any(run["radio.carrier-hz"] != DEFAULTS["radio.carrier-hz"] for run in runs):
        yield "radio.carrier-hz has no effect without radio.map or radio.gains-file."
    is_hidden = len(places) == len(runs) and all(run["planner.channel"] != "terrain" for run in runs)
    if is_hidden and any(run["radio.terrain"] != DEFAULTS["radio.terrain"] for run in runs):
        yield "radio.terrain has no effect on a real place, unless planner.channel is terrain."


def acts(key: str, run: Values) -> bool:
    """Return whether a setting's value may make a difference to a run."""
    if is_scheme_field(key):
        return key in run and _holds(ESTIMATING, run)
    if is_reference(run["scheme.name"]) and key.startswith(("flight.", "radio.")) and _holds(BY_RADIO, run):
        return True  # A user's scheme may plan with any of them.
    if key in ("flight.seconds", "flight.updates") and _has_power_budget(run):
        return True  # The budget is a mean over all of a round's slots, even for a server that takes one.
    if key == "planner.sketch-size" and run["strategy"] == "uav-stream":
        return True
    if key == "radio.fading-lasts" and run["flight.updates"] > 1 and run["radio.fading"] != "none":
        return _holds(BY_RADIO, run)  # A UAV may hover for a whole round.
    if key == "radio.fading-lasts" and any(run[other] != DEFAULTS[other] for other in LASTING):
        return _holds(STANDING, run)
    if key == "flight.slot-seconds" and run["emulated-seconds"]:
        return True
    return all(_holds(condition, run) for condition in _conditions(key))


def in_words(conditions: Sequence[Condition], quote: str = "") -> str:
    """Return conditions as a clause, with `quote` around each key and value."""
    special = {"unset": "unset", "module:name": "your own"}
    return ", and ".join(
        f"{quote}{other}{quote} is " + " or ".join(special.get(name, quote + name + quote) for name in names)
        for other, *names in conditions
    )


def _conditions(key: str) -> list[Condition]:
    declared: list[Condition] = USAGE[key]["needs"]
    if any(other == "strategy" for other, *_ in declared):
        return declared
    return declared + [needed for start, needed in STRATEGIES_NEEDED.items() if key.startswith(start)][:1]


def _has_power_budget(run: Values) -> bool:
    return run["radio.mean-power-w"] is not None and _holds(BY_RADIO, run)


def _holds(condition: Condition, run: Values) -> bool:
    other, *names = condition
    name = "unset" if run[other] is None else str(run[other]).lower()
    return name in names or (is_reference(name) and "module:name" in names)
