"""What runs were given for nothing, and where that is worth more than all they paid for."""

from collections.abc import Iterator

import numpy as np

from uavfl.channel.air import REPORTED_SCALARS
from uavfl.channel.propagation import believed
from uavfl.channel.signals import symbol_count
from uavfl.reporting.records import Group, Record, Run
from uavfl.reporting.words import printable
from uavfl.strategy.catalogue import may_stand, side_information

IDEAL = "an ideal link, with no error and no cost"
EXACT_CORRELATION = "the exact correlation ρ of the updates, which no real server could know"
EXACT_CHANNEL = "exact channel knowledge, with no pilot symbols"
SIDE_BITS = "error-free side bits for the devices' reports, at no cost in energy or time"
SKETCHES = "error-free sketches of the updates, among those side bits"
FRESH_FADES = "fresh fades or blocking in every slot, which even a server that stands still can average away"
METRICS = "the metrics in the devices' replies, such as their losses, which are not billed"
LINK_STATISTICS = (
    "each link's direction, mean power and state of blocking, with which the channel's estimate is refined"
)
NO_PILOTS = "estimates of the channel, with no pilot symbols"
EXACT_PLACE = "the true mean gain at every point of the site, known to the planner before it flies"
SURVEY = "a survey of the true mean gains at every place, from which the base station's place is chosen"
BROADCAST = "an error-free broadcast of the model"
TIMING = "perfect timing"
TRUE_POWER = (
    "the channel of all slots of a round in advance, and each device's true channel power, by which "
    "amplitudes are fitted to the privacy budget"
)
ATTACKER_COUNT = "the number of attackers"
PRIVACY_MODEL = (
    "ε protects a whole device from a curious server that hears every slot and antenna, but can't lower its "
    "own noise. Counts of examples are public. The exact ρ, sketches, reported means and deviations and "
    "training losses are switched off. The errors and energies here are the emulator's, and are not private. "
    "ε covers one run, and not any tuning or other runs on the same data."
)
ATTACK_MODEL = (
    "Attackers do not collude or adapt. Without attack.jams, they send only in the slots that the plan gives "
    "them. The error is measured against a sum that includes their signals, so judge a defence by what the "
    "model learns."
)


def given_for_nothing(record: Record) -> list[str]:
    """Return a sentence for each thing that some runs were given, with the strategies that had it."""
    takers: dict[str, dict[str, None]] = {}
    for group in record.groups:
        for gift in (gift for run in group.runs for gift in _gifts(run)):
            takers.setdefault(gift, {})[printable(group.strategy)] = None
    everyone = len(record.strategies)
    return [
        f"{gift[0].upper()}{gift[1:]}" + ("." if len(names) == everyone else f": {', '.join(names)}.")
        for gift, names in takers.items()
    ]


def heavy_side_traffic(record: Record) -> list[str]:
    """Return a sentence on the strategies whose side bits would take more of the link than their signals."""
    ratios: dict[str, float] = {}
    for group in record.groups:
        if (ratio := _side_over_payload(group)) > 1:
            ratios[group.strategy] = max(ratio, ratios.get(group.strategy, 0))
    most = "up to " * bool(record.sweep)
    clauses = [
        f"{most}{ratio:,.1f} times as many for {printable(name)}"
        if ratio < np.inf
        else f"infinitely many for {printable(name)}, where some devices have no signal"
        for name, ratio in ratios.items()
    ]
    sentence = (
        "The side traffic would outweigh the payload. On the run's own link, the devices' control messages "
        f"would need more channel uses than their updates: {', '.join(clauses)}. "
        "These results assume a separate control link."
    )
    return [sentence] if clauses else []


def errors_of_schemes(record: Record) -> list[str]:
    """Return a sentence on the strategies whose error is that of an encoded signal."""
    measured = (g for g in record.groups if any(np.isfinite(run.columns["nmse_db"]).any() for run in g.runs))
    encoding = (group for group in measured if group.runs[0].scheme != "plain")
    names = ", ".join(dict.fromkeys(printable(group.strategy) for group in encoding))
    sentence = (
        f"The error of {names} is that of the encoded signals' sum. It leaves out what the scheme's encoding "
        "and decoding lose, so judge a scheme by what the model learns."
    )
    return [sentence] if names else []


def threat_models(record: Record) -> list[str]:
    """Return what the runs' ε and their attacks assume."""
    runs = [run.folder.settings for run in record.runs]
    is_private, is_attacked = (
        any(run.privacy.clip for run in runs),
        any(run.attack.kind != "none" for run in runs),
    )
    return [PRIVACY_MODEL] * is_private + [ATTACK_MODEL] * is_attacked


def _gifts(run: Run) -> Iterator[str]:
    settings = run.folder.settings
    radio = settings.radio
    if np.isfinite([run.columns["airtime_seconds"], run.columns["side_bits"]]).any():
        correlation, sketch_size = side_information(run.folder.link, settings.planner)
        lasts = radio.fading_lasts == "round" and not np.nansum(run.columns["uav_energy_j"])
        yield from [EXACT_CORRELATION] * (correlation == "exact")
        yield LINK_STATISTICS if radio.estimates else EXACT_CHANNEL
        yield from [NO_PILOTS] * (radio.csi_error_db is not None)
        yield SIDE_BITS
        yield from [SKETCHES] * bool(sketch_size)
        yield from [FRESH_FADES] * (not radio.is_steady and not lasts)
        flies = bool(np.nansum(run.columns["uav_energy_j"]))
        is_believed = radio.has_place and believed(radio, settings.planner.channel) == radio
        yield from [EXACT_PLACE] * (flies and is_believed)
        yield from [SURVEY] * (not flies and settings.mast.place == "best" and may_stand(run.folder.link))
        yield from [METRICS] * bool({"app", "link"} & run.folder.summary().keys())
        yield from [BROADCAST] * (radio.downlink_snr_db is None)
        yield from [TRUE_POWER] * bool(settings.privacy.epsilon and radio.is_random)
        yield TIMING
    elif np.nansum(run.columns["devices"]):
        yield IDEAL
        yield from [ATTACKER_COUNT] * (settings.strategy == "krum" and settings.attack.kind != "none")


def _side_over_payload(group: Group) -> float:
    side = payload = 0.0
    for run in group.runs:
        settings, columns = run.folder.settings, run.columns
        billed = symbol_count(REPORTED_SCALARS + side_information(run.folder.link, settings.planner)[1])
        known = ~np.isnan(columns["side_link_uses"])
        side += columns["side_link_uses"][known].sum()
        payload += (columns["channel_uses"] - billed * columns["devices"])[known].sum()
    return side / payload if payload else 0.0
