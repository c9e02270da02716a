"""The sentences of the Setup paragraph, in their order.

A topic is a function of one group's facts. It returns a sentence that starts in lower case and has no full
stop, or "" if it has nothing to say. `{key}` stands for a setting's value, `{key:noun}` for a count of that
noun, and `[@key]` cites an entry of references.bib. The paragraph names the groups that a sentence is true
of, unless it is true of all that the topic is about. A setting that no topic reads is listed by its key.
"""

import re
from collections.abc import Callable
from typing import TypeAlias

from uavfl.client.settings import OWN_RATE_NOTE, OWN_SPLIT_NOTE
from uavfl.reporting import assumptions, phrases
from uavfl.reporting.facts import Facts
from uavfl.strategy.catalogue import entry_of, side_information

Wording: TypeAlias = Callable[[Facts], str]
Topic: TypeAlias = Callable[[Facts], str | None]
TOPICS: list[Topic] = []


def about(is_subject: Callable[[Facts], bool]) -> Callable[[Wording], Wording]:
    """Return a decorator that adds a topic. Its wording must make plain that it leaves the rest out."""

    def add(wording: Wording) -> Wording:
        TOPICS.append(lambda run: wording(run) if is_subject(run) else None)
        return wording

    return add


about_all = about(lambda run: True)
about_radio = about(lambda run: run.is_on_air)
about_uav = about(lambda run: run.flies)
about_mast = about(lambda run: run.is_on_air and not run.flies)


@about_all
def _emulator(run: Facts) -> str:
    return (
        "we emulate federated learning among {devices.count:device} with uavfl, on Flower [@beutel2020flower]"
    )


@about_all
def _task(run: Facts) -> str:
    if run["app"]:
        parts = "the model, the data, the local training, the sampling of devices and the server's step"
        which = "({app})" if run["app.dir"] else "with the strategy {app}"
        return f"{parts} are those of a Flower app {which}"
    model = phrases.MODELS.get(run["train.model"], "the model {train.model}")
    data = phrases.DATA_SETS.get(run["data.name"], "the data {data.name}")
    subset = ", using {data.train-examples:training example}" * bool(run["data.train-examples"])
    loss = "the loss {train.loss}" if run["train.loss"] else "the cross-entropy loss"
    return f"the devices train {model} on {data}{subset}, with {loss}"


@about_all
def _split(run: Facts) -> str:
    split = phrases.SPLITS.get(run["data.split"], "the training data are split by {data.split}")
    return "" if run["app"] else "the data come split by device" if OWN_SPLIT_NOTE in run.notes else split


@about_all
def _validation(run: Facts) -> str:
    held_out = "a fraction {data.validation-share} of the training data is held out and used as the test set"
    return held_out if run["data.validation-share"] else ""


@about_all
def _training(run: Facts) -> str:
    if run["app"]:
        return ""
    work = "{train.epochs:epoch}" if run["train.epochs"] else "{train.steps:step}"
    optimiser = "{train.optimiser}" if run["train.optimiser"] else "SGD with momentum {train.momentum}"
    schedules = {"constant": "", "cosine": " that decays along a cosine"}
    schedule = schedules.get(run["train.lr-schedule"], " times the schedule {train.lr-schedule}")
    rate = "a learning rate of {train.lr}"
    if OWN_RATE_NOTE in run.notes:
        run.covers("train.lr")
        rate = "the learning rate that the strategy sends" + "," * bool(schedule)
        schedule = schedule.replace(" that ", " which ")
    batches = "on batches of up to {train.batch-size:example}"
    return f"in each round, a device runs {work} of {optimiser} {batches}, at {rate}{schedule}"


@about(lambda run: run.is_on_air or run["data.split"] == "villages")
def _layout(run: Facts) -> str:
    if run["devices.file"]:
        return "the devices stand at the positions in {devices.file}"
    square = "a square with sides of {devices.area-m} m, centred on the origin"
    if run["devices.layout"] == "uniform":
        return f"the devices are placed uniformly at random in {square}"
    fewer = min("devices.villages", "devices.count", key=run.__getitem__)
    clusters = f"{{{fewer}:Gaussian cluster}} with a standard deviation of {{devices.spread-m}} m"
    return f"the devices are placed at random in {clusters}, within {square}"


@about_all
def _strategy(run: Facts) -> str:
    name = run["strategy"]
    if name not in phrases.STRATEGIES and run.was_given(assumptions.IDEAL):
        stock = re.fullmatch(r"flwr\.[\w.]+:(\w+).*", name)
        source = stock and re.search(r" \[.*?\]", phrases.STRATEGIES.get(stock[1].lower(), ""))
        called = f"{stock[1]}{source[0] if source else ''}" if stock else "{strategy}"
        return f"the Flower strategy {called} runs over an error-free link"
    phrase = phrases.STRATEGIES.get(name, "the strategy is {strategy}")
    if phrases.MAST in phrase:
        phrase = phrase.replace(
            phrases.MAST, f"a base station at {_mast_place(run)}, at {_mast_height(run)},"
        )
    if run.is_built_in or not run.is_on_air:
        return phrase
    if name in phrases.STRATEGIES and run.flies == name.startswith("uav-"):
        return f"unless the scheme changes the plan, {phrase}"
    server = "a UAV" if run.flies else f"a base station at {_mast_height(run)}"
    return f"the server is {server}, with the planner {{strategy}}"


def _mast_place(run: Facts) -> str:
    if run["mast.x-m"] is not None:
        return "({mast.x-m}, {mast.y-m}) m"
    if run["mast.lat"] is not None:
        return "latitude {mast.lat} and longitude {mast.lon}"
    return "the place where its error is least" if run["mast.place"] == "best" else "the devices' barycentre"


def _mast_height(run: Facts) -> str:
    height = "a height of {mast.height-m} m" if run["mast.height-m"] else "a height of {flight.altitude-m} m"
    return height + " above the ground or roof" * bool(run["radio.map"] and not run["radio.gains-file"])


@about_all
def _wrapper(run: Facts) -> str:
    own = "a Flower strategy samples the devices, and applies the aggregate to the model"
    return own if run["is-wrapped"] else ""


@about_all
def _scheme(run: Facts) -> str:
    if run.takes_whole_models:
        return ""
    return phrases.SCHEMES.get(run["scheme"], "devices encode their updates with the scheme {scheme}")


@about_all
def _analogue(run: Facts) -> str:
    summed = (
        "the updates are aggregated by over-the-air computation, under the signal model of [@zhong2022uav]"
    )
    return summed if run.is_analogue else ""


@about_uav
def _flight(run: Facts) -> str:
    start = "" if run["devices.file"] else " from ({flight.start-x-m}, {flight.start-y-m}) m"
    limits = "at an altitude of {flight.altitude-m} m, at up to {flight.max-speed-mps} m/s"
    turning = " and {flight.max-acceleration-mps2} m/s²" * bool(run["flight.max-acceleration-mps2"])
    return f"the UAV flies a closed path{start} {limits}{turning}"


@about_uav
def _flight_time(run: Facts) -> str:
    rounds = "one round" if run["flight.updates"] == 1 else "divided into {flight.updates:round}"
    return f"a flight has {{flight.seconds}} s of slots, and is {rounds}"


@about_uav
def _propulsion(run: Facts) -> str:
    budget = ", and its budget is {flight.energy-budget-j} J a flight" * bool(run["flight.energy-budget-j"])
    return f"the UAV's propulsion energy follows a rotary-wing model [@zeng2019energy]{budget}"


@about_mast
def _standing_time(run: Facts) -> str:
    if entry_of(run["strategy"]).takes_one_slot:
        return ""
    span = "a round" if run["flight.updates"] == 1 else "in every {flight.updates:round}"
    return f"the base station has {'up to ' * (not run.is_built_in)}{{flight.seconds}} s of slots {span}"


@about(lambda run: run.is_on_air or bool(run["emulated-seconds"]))
def _slot(run: Facts) -> str:
    return "a slot lasts for {flight.slot-seconds} s"


@about_all
def _pause(run: Facts) -> str:
    pause = "each round begins with {flight.pause-seconds} s for the broadcast and local training"
    return pause if run["flight.pause-seconds"] else ""


@about_radio
def _path_loss(run: Facts) -> str:
    if run["radio.gains-file"]:
        run.covers("radio.gain-db")
        return "the uplink has the gains in {radio.gains-file}, and a noise power of {radio.noise-dbm} dBm"
    return (
        "the uplink has free-space path loss with a gain of {radio.gain-db} dB at 1 m, and a noise power of "
        "{radio.noise-dbm} dBm"
    )


@about_radio
def _blocking(run: Facts) -> str:
    run.covers("radio.terrain", "radio.blocking")
    if run["radio.map"] and not run["radio.gains-file"]:
        return (
            "the uplink has a further loss from knife-edge diffraction at {radio.carrier-hz} Hz "
            "[@itu2019diffraction], over the heights in {radio.map}"
        )
    if run["radio.gains-file"] or run["radio.terrain"] == "free-space":
        return ""
    kind = "fixed by the server's position" if run["radio.blocking"] == "by-place" else "random"
    model = "the {radio.terrain} model of [@alhourani2014optimal]"
    return f"the uplink has a further loss from blocking, which is {kind} and follows {model}"


@about_radio
def _credit(run: Facts) -> str:
    return "the map is credited to {map-credit}" if run["map-credit"] else ""


@about_uav
def _belief(run: Facts) -> str:
    beliefs = {
        "map": "diffraction over the heights in {radio.map}",
        "terrain": "the mean gains of the {radio.terrain} model of [@alhourani2014optimal]",
        "free-space": "free space",
    }
    belief = beliefs.get(run["planner.channel"])
    return f"the UAV's planner assumes {belief}" if belief else ""


@about_radio
def _fading(run: Facts) -> str:
    has_shadows = run["radio.map"] or run["radio.gains-file"] or run["radio.terrain"] != "free-space"
    is_blocked = run["radio.fading"] == "rician" and bool(has_shadows)
    return (
        "the uplink has "
        + phrases.FADING[run["radio.fading"]]
        + ", and Rayleigh fading where blocked" * is_blocked
    )


@about_radio
def _coherence(run: Facts) -> str:
    if run["radio.fading-lasts"] == "round" and not run.flies:
        is_steady = run.group.drawn[0].folder.settings.radio.is_steady
        return "" if is_steady else "the uplink's random gains last for a round (block fading)"
    return "the uplink's random gains are drawn anew in each slot" * run.was_given(assumptions.FRESH_FADES)


@about_radio
def _array(run: Facts) -> str:
    if run["radio.antennas"] == 1:
        return "the server has one antenna"
    grid = "half a wavelength apart, in a rectangle that is as nearly square as their number allows"
    return f"the server has a horizontal array of {{radio.antennas:antenna}}, {grid}"


@about_radio
def _power(run: Facts) -> str:
    peak = "a device transmits at up to {radio.power-w} W per real dimension"
    if run.group.drawn[0].folder.site.powers_w is not None:
        return f"unless it has a power of its own, {peak}"
    if not run["radio.mean-power-w"]:
        return peak
    span = {"round": "all slots of a round", "second": "the duration of a round"}[run["radio.mean-power-per"]]
    return f"{peak}, and the mean over the devices and {span} is at most {{radio.mean-power-w}} W"


@about_radio
def _channel_knowledge(run: Facts) -> str:
    refined = "and forms the linear estimate of least mean square error"
    if run["radio.pilot-symbols"]:
        return f"the server measures each channel from {{radio.pilot-symbols:pilot symbol}}, {refined}"
    if run["radio.csi-error-db"] is not None:
        return (
            f"the server measures each channel with a relative error of {{radio.csi-error-db}} dB, {refined}"
        )
    exact = "the server measures the magnitudes of the channel gains without error"
    if run["radio.antennas"] > 1:
        exact = "the server knows the channel to each antenna without error"
    return exact * run.was_given(assumptions.EXACT_CHANNEL)


@about_radio
def _phase(run: Facts) -> str:
    error = "a Gaussian error with a standard deviation of {radio.phase-error-deg}°"
    is_off = run["radio.phase-error-deg"] and run.is_analogue
    return f"devices cancel the channel's phase up to {error}" if is_off else ""


@about_radio
def _downlink(run: Facts) -> str:
    if run["radio.downlink-snr-db"] is not None:
        return "each device receives the model with Gaussian noise, at an SNR of {radio.downlink-snr-db} dB"
    return "the model is broadcast without error" * run.was_given(assumptions.BROADCAST)


@about_radio
def _correlation(run: Facts) -> str:
    run.covers("planner.correlation", "planner.sketch-size")
    if entry_of(run["strategy"]).is_digital:
        return ""
    known, size = side_information(run["strategy"], run.group.drawn[0].folder.settings.planner)
    sketches = "sketches of {planner.sketch-size:number} a device, which arrive without error"
    if known == "sketch":
        return f"the planner estimates the correlation of the updates from {sketches}"
    how = (
        "knows the updates' correlation exactly" if known == "exact" else "takes the updates as uncorrelated"
    )
    return f"the planner {how}" + f", and the server receives {sketches}" * bool(size)


@about_radio
def _bias_weight(run: Facts) -> str:
    is_plain = run["planner.bias-weight"] == 1 and "planner.bias-weight" not in run.record.sweep
    return "" if is_plain else "the planner's weight on bias, relative to noise, is {planner.bias-weight}"


@about_all
def _average(run: Facts) -> str:
    mean = "the model that is tested is the mean of those of the last {server.average-rounds:round}"
    return mean if run["server.average-rounds"] > 1 else ""


@about_all
def _dropout(run: Facts) -> str:
    return "a device misses a round with probability {faults.dropout}" if run["faults.dropout"] else ""


@about_all
def _privacy(run: Facts) -> str:
    if not run["privacy.clip"]:
        return ""
    aim = "keeps each device within ε = {privacy.epsilon}" if run["privacy.epsilon"] else "is accounted"
    return (
        "signals are clipped to a norm of {privacy.clip}, and the differential privacy that the receiver's "
        f"noise gives {aim} at δ = {{privacy.delta}}"
    )


@about_all
def _attack(run: Facts) -> str:
    if run["attack.kind"] == "none":
        return ""
    means = "false reports where those are trusted, and else from " * run["attack.lies"]
    gain = f", with a gain of {{attack.gain}} from {means}sending louder, within any limit on power"
    gain *= run["attack.gain"] != 1 or "attack.gain" in run.record.sweep
    jams = ", and in every analogue slot they send at full power, whatever the plan" * run["attack.jams"]
    return f"a fraction {{attack.share}} of the devices {phrases.ATTACKS[run['attack.kind']]}{gain}{jams}"


@about_all
def _length(run: Facts) -> str:
    is_whole = all(one.rounds == one.folder.settings.rounds for one in run.group.finished)
    if run["emulated-seconds"] and is_whole:
        return "training lasts for as many rounds as fit in {emulated-seconds} s of emulated time"
    return (
        "the model is assessed after {rounds:round}" if run["trials"] else "training is set to {rounds:round}"
    )


@about_all
def _trials(run: Facts) -> str:
    if not run["trials"]:
        return "no run has finished"
    seeds = f", with the seed{'s' * (run['trials'] > 1)} {{seed}}" * ("seed" not in run.record.sweep)
    if run["app"] and not run["app.dir"]:
        seeds += " for the site and the channel"
    if run["trials"] == 1:
        return f"each result comes from one run{seeds}"
    return f"results are means over {{trials:trial}}{seeds}, and have 95% Student-t intervals"
