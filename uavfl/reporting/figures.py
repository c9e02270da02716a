"""Which figures a run or a study gets, and what each one shows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from uavfl.channel.link import Link
from uavfl.core.arrays import Vector
from uavfl.reporting import costs, maps, measures
from uavfl.reporting.beam_pattern import beam_pattern, strongest_slot
from uavfl.reporting.canvas import Sheet
from uavfl.reporting.charts import Panel, Scale, Series, chart
from uavfl.reporting.looks import HOUSE, Look
from uavfl.reporting.measures import Measure
from uavfl.reporting.records import Group, Point, Record, point_text
from uavfl.reporting.replay import Replay, replay
from uavfl.reporting.samples import over_trials, spread
from uavfl.reporting.segment_map import last_segments, segment_map, whole_flight
from uavfl.reporting.styles import DASH_DOT, DASHED, INK, Style, styles_of
from uavfl.reporting.sweep import MAX_PANELS, Sweep
from uavfl.reporting.words import setting_text
from uavfl.server.store.folder import StoredPlan
from uavfl.server.store.locks import slug
from uavfl.studies.paper import SHORT_FLIGHT_SECONDS

MAX_STRATEGIES = 20
MAX_MAPS = 12
MAX_METRICS = 12
MAX_REPLAYS = 3
PREDICTED_STYLE = Style(INK, DASHED, "+")
SHORT_FLIGHT_STYLE = Style("#8b1a1a", DASH_DOT, "d")

ROUNDS = Scale("Round")
SCALES = {
    measures.ACCURACY: Scale(measures.ACCURACY.label, bounds=(0, 100)),
    measures.LOSS: Scale(measures.LOSS.label, may_be_log=True, bounds=(0, np.inf)),
    measures.ERROR: Scale(measures.ERROR.label),
    measures.BIAS: Scale(measures.BIAS.label),
    measures.NOISE: Scale(measures.NOISE.label),
    measures.UAV_ENERGY: Scale(measures.UAV_ENERGY.label, bounds=(0, np.inf), from_zero=True),
    measures.DEVICE_ENERGY: Scale(
        measures.DEVICE_ENERGY.label, may_be_log=True, bounds=(0, np.inf), from_zero=True
    ),
}


class Picture(NamedTuple):
    """A figure with its place on the page. `figure` is None if there was nothing to draw."""

    section: str
    name: str
    caption: str
    figure: Sheet | None


class Flown(NamedTuple):
    """A route, and the plan of each round in which it was flown."""

    segments: dict[int, StoredPlan]
    route: maps.Route

    @property
    def rounds(self) -> str:
        """Those rounds, in words."""
        first, last = min(self.segments), max(self.segments)
        return f"round {last:,}" if first == last else f"rounds {first:,} to {last:,}"


def _file_names(metrics: list[Measure]) -> dict[str, Measure]:
    """Two names may differ only in what a file's name can't hold."""
    names: dict[str, Measure] = {}
    for metric in metrics:
        name = f"metric-{slug(metric.column).lower()}"
        while name in names:
            name += "_"
        names[name] = metric
    return names


class Gallery:
    """The figures of one run or study. They are drawn one at a time, as they are asked for."""

    def __init__(self, record: Record, look: Look = HOUSE) -> None:
        self._whole, self._look, self._across = record, look, look.is_ieee
        labels = {group.name: group.strategy for group in record.groups}  # A renamed one keeps its style.
        styles = styles_of(list(labels)[:MAX_STRATEGIES], palette := look.palette)
        is_printed = look.is_ieee and not palette
        self._styles = {labels[name]: one.for_print if is_printed else one for name, one in styles.items()}
        groups = [group for group in record.groups if group.strategy in self._styles]
        if record.kind == "paper":  # Its short flight is there for the map alone.
            seconds = record.sweep["flight.seconds"][0]
            groups = [group for group in groups if ("flight.seconds", seconds) in group.point]
        self._record = Record(record.kind, groups)
        self._points = spread(self._record.points, MAX_PANELS)
        self._score, self._metrics = measures.score(record), measures.own(record)
        self._scales = SCALES | {own: Scale(own.label, may_be_log=True) for own in self._metrics}
        if any((run.columns["loss"] < 0).any() for run in record.runs):  # As a user's may be.
            self._scales[measures.LOSS] = Scale(measures.LOSS.label)

    def __iter__(self) -> Iterator[Picture]:
        kind = self._record.kind
        yield from self._of_paper() if kind == "paper" else self._of_sweep()
        yield from self._of_learning()
        if kind == "run":
            yield from self._of_one_flight()
        else:
            yield from self._of_costs()
            yield from self._of_many_flights()
        yield from self._of_segments()
        yield from self._of_beams()

    def finished(self) -> Iterator[tuple[Picture, Sheet]]:
        """Yield each picture that has a figure, and that figure in the gallery's look, ready to save."""
        pictures = iter(self)
        while True:
            with self._look.applied():  # It holds a lock, so it ends before each yield.
                if (picture := next(pictures, None)) is None:
                    return
                figure = picture.figure and picture.figure.fit(self._look)
            if figure:
                yield picture, figure

    def replays(self) -> list[Replay]:
        """Return the last flights of a few of the strategies that fly."""
        groups = [group for point in self._points for group in self._record.at(point)]
        flights = [(g, flown) for g in groups if (flown := self._route(g)) and flown.route.plan.flies]
        if not flights:
            return []
        shown = spread(flights, MAX_REPLAYS)
        corners = maps.corners_of([flown.route for _, flown in shown])
        return [
            replay(flown.route, f"{self._whose(group)}, {flown.rounds}.", corners) for group, flown in shown
        ]

    @property
    def omissions(self) -> list[str]:
        """What the figures leave out to stay legible."""
        notes = []
        if (count := len(self._whole.strategies)) > MAX_STRATEGIES:
            notes.append(f"The figures show the first {MAX_STRATEGIES} of {count:,} strategies.")
        if (count := len(self._record.points)) > MAX_PANELS:
            notes.append(f"Curves by round are drawn for {MAX_PANELS} of the sweep's {count:,} points.")
        if (count := len(self._metrics)) > MAX_METRICS:
            notes.append(f"The figures show the first {MAX_METRICS} of your {count:,} metrics.")
        return notes

    def _of_learning(self) -> Iterator[Picture]:
        picture = partial(Picture, "Learning")
        yield picture("accuracy", "Test accuracy by round.", self._by_round(measures.ACCURACY))
        yield picture("loss", "Test loss by round.", self._by_round(measures.LOSS))
        for name, own in _file_names(self._metrics[:MAX_METRICS]).items():
            yield picture(name, f"Your metric {own.label}, by round.", self._by_round(own))
        first = self._record.runs[0].folder.settings
        if self._record.kind == "run" and (first.emulated_seconds or first.flight.updates > 1):
            score = self._score.column
            yield picture(f"{score}-time", f"Test {score} against emulated time.", self._against(costs.TIME))
        if self._record.kind == "run":
            yield picture("error", "Aggregation error, as measured and as predicted.", self._both_errors())
        else:
            yield picture("error", "Measured aggregation error by round.", self._by_round(measures.ERROR))
        caption = "Bias: the part of the predicted error that comes from giving devices the wrong weights."
        yield picture("bias", caption, self._by_round(measures.BIAS))
        caption = "Noise: the part of the predicted error that comes from the receiver, or from rounding."
        yield picture("noise", caption, self._by_round(measures.NOISE))

    def _of_one_flight(self) -> Iterator[Picture]:
        picture = partial(Picture, "Flight and energy")
        if flown := self._route(self._record.groups[0]):
            beneath = ", and the coefficient ζ of each of its slots" if flown.route.plan.zeta.any() else ""
            caption = f"The plan of {flown.rounds}{beneath}."
            yield picture("flight", caption, maps.flight_map(flown.route))
        panels = [*self._panels(measures.UAV_ENERGY), *self._panels(measures.DEVICE_ENERGY)]
        yield picture("energy", "Energy spent in each round.", chart(ROUNDS, panels))

    def _of_many_flights(self) -> Iterator[Picture]:
        picture = partial(Picture, "Flights and energy")
        caption = "Each strategy's last flight in trial 0. A lone marker is a server that stands still."
        yield picture("flight", caption, self._flights())
        yield picture("uav-energy", "The UAV's propulsion by round.", self._by_round(measures.UAV_ENERGY))
        caption = "The devices' total transmit energy by round."
        yield picture("device-energy", caption, self._by_round(measures.DEVICE_ENERGY))

    def _of_costs(self) -> Iterator[Picture]:
        score, title = self._score.column, self._score.column.capitalize()
        for name, cost, what in (
            ("channel-uses", costs.CHANNEL_USES, "the complex symbols that the uplink took"),
            ("time", costs.TIME, "emulated time. An ideal link takes one slot a round"),
            ("device-energy", costs.DEVICE_ENERGY, "the devices' total transmit energy"),
            (
                "uav-energy",
                costs.UAV_ENERGY,
                "propulsion. A server that stands still needs none, and is left out",
            ),
            ("energy", costs.ENERGY, "propulsion and transmission together"),
            ("airtime", costs.AIRTIME, "airtime"),
        ):
            yield Picture(
                f"{title} for the cost", f"{score}-{name}", f"{title} against {what}.", self._against(cost)
            )

    def _of_segments(self) -> Iterator[Picture]:
        groups = [group for point in self._points for group in self._record.at(point)]
        streaming = [group for group in groups if group.runs[0].folder.settings.flight.updates > 1]
        flights = [(g, flown) for g in streaming if (flown := self._route(g)) and flown.route.plan.flies]
        for index, (group, flown) in enumerate(spread(flights, MAX_MAPS), start=1):
            whose = self._whose(group)
            caption = f"{whose}: the segments of {flown.rounds}, and how strongly each received each device."
            figure = segment_map(flown.route, flown.segments, group.runs[0].folder)
            yield Picture(
                "Segments", "segments" if len(flights) == 1 else f"segments-{index}", caption, figure
            )

    def _of_beams(self) -> Iterator[Picture]:
        groups = [group for point in self._points for group in self._record.at(point)]
        arrays = [group for group in groups if group.runs[0].folder.settings.radio.antennas > 1]
        plans = [(g, *last) for g in arrays if self._route(g) and (last := g.runs[0].folder.last_plan())]
        plans = [(group, number, plan) for group, number, plan in plans if plan.beams is not None]
        for index, (group, number, plan) in enumerate(spread(plans, MAX_MAPS), start=1):
            whose = self._whose(group)
            caption = (
                f"{whose}: the beam of slot {strongest_slot(plan) + 1:,} in round {number:,}, which has the "
                "largest ζ. The centre is straight beneath the server, and the rim is the horizon."
            )
            name = "beam" if len(plans) == 1 else f"beam-{index}"
            yield Picture("Beams", name, caption, beam_pattern(plan, group.runs[0].folder))

    def _of_sweep(self) -> Iterator[Picture]:
        if len(self._record.points) > 1:
            sweep = Sweep(self._record, self._styles)
            for name, what, measure in (
                ("sweep", f"Final {self._score.column}", self._score),
                ("sweep-error", "Mean aggregation error", measures.ERROR),
            ):
                figure = sweep.draw(measure, self._scales[measure], across=self._across)
                yield Picture("The sweep", name, sweep.caption(what), figure)

    def _of_paper(self) -> Iterator[Picture]:
        picture = partial(Picture, "The paper's figures")
        yield picture(
            "paper-paths", "The server's place or last path in trial 0, on IID data.", self._paper_paths()
        )
        for name, split, data in (("paper-iid", "iid", "IID"), ("paper-noniid", "classes", "non-IID")):
            curves = [self._curve(self._score, g) for g in self._record.at((("data.split", split),))]
            figure = chart(ROUNDS, [Panel("", self._scales[self._score], curves)])
            yield picture(name, f"Test {self._score.column} on {data} data.", figure)

    def _paper_paths(self) -> Sheet | None:
        routes = []
        for group in self._whole.at((("data.split", "iid"),)):
            if group.name in ("static", "uav-circle", "uav-sca") and (flown := self._route(group)):
                route, seconds = flown.route, dict(group.point)["flight.seconds"]
                if route.plan.flies:
                    route = replace(route, label=f"{group.strategy}, {setting_text(seconds)} s")
                if group.name == "uav-sca" and seconds == SHORT_FLIGHT_SECONDS:
                    route = replace(route, style=SHORT_FLIGHT_STYLE)
                routes.append(route)
        return maps.shared_map(routes) if routes else None

    def _flights(self) -> Sheet | None:
        routes = []
        for point in spread(self._points, max(MAX_MAPS // len(self._styles), 1)):
            lines = [point_text(((key.rpartition(".")[2], value),)) for key, value in self._varying(point)]
            for group in self._record.at(point):
                if flown := self._route(group):
                    routes.append(replace(flown.route, label="\n".join([group.strategy, *lines])))
        return maps.map_grid(routes, across=self._across) if routes else None

    def _route(self, group: Group) -> Flown | None:
        """Return the first trial's last flight."""
        run = group.runs[0]
        folder, is_ideal = run.folder, np.isnan(run.columns["airtime_seconds"]).all()
        # Looking for an ideal link's plan would try a file for every round.
        if is_ideal or not (segments := last_segments(folder, run.rounds)):
            return None
        style, link = (
            self._styles[group.strategy],
            Link(folder.settings.radio, folder.settings.flight.altitude_m),
        )
        flight = whole_flight(list(segments.values()))
        return Flown(segments, maps.Route(group.strategy, style, flight, folder.site, link))

    def _by_round(self, measure: Measure) -> Sheet | None:
        return chart(ROUNDS, self._panels(measure), across=self._across)

    def _both_errors(self) -> Sheet | None:
        (group,) = self._record.groups
        errors = [
            replace(self._curve(measures.ERROR, group), label="measured"),
            replace(self._curve(measures.PREDICTED_ERROR, group), label="predicted", style=PREDICTED_STYLE),
        ]
        return chart(ROUNDS, [Panel("", SCALES[measures.ERROR], errors)])

    def _against(self, cost: costs.Cost) -> Sheet | None:
        is_timed = cost is costs.TIME and all(
            run.folder.settings.emulated_seconds for run in self._record.runs
        )

        def spent(group: Group) -> Vector:
            totals = [cost.so_far(run) for run in group.drawn]
            return over_trials([np.where(total > 0, total, np.nan) for total in totals]).mean

        scale = Scale(cost.label, may_be_log=not is_timed)
        return chart(scale, self._panels(self._score, spent), across=self._across)

    def _panels(self, measure: Measure, x: Callable[[Group], Vector] | None = None) -> list[Panel]:
        """Return a panel for each point that is shown, by round unless `x` says otherwise."""
        panels = []
        for point in self._points:
            groups = self._record.at(point)
            curves = [self._curve(measure, group, x(group) if x else None) for group in groups]
            flight = groups[0].runs[0].folder.settings.flight
            budget_j = flight.segment.energy_budget_j  # None where a round is only a part of a flight.
            budget = budget_j * measure.scale if budget_j and measure is measures.UAV_ENERGY else None
            panels.append(Panel(point_text(self._varying(point)), self._scales[measure], curves, budget))
        return panels

    def _curve(self, measure: Measure, group: Group, x: Vector | None = None) -> Series:
        y = measure.curve(group)
        label = group.strategy if group.finished else f"{group.strategy} (unfinished)"
        return Series(
            label, self._styles[group.strategy], np.arange(1, len(y.mean) + 1) if x is None else x, y
        )

    def _whose(self, group: Group) -> str:
        return ", ".join(filter(None, [group.strategy, point_text(self._varying(group.point))]))

    def _varying(self, point: Point) -> Point:
        return tuple((key, value) for key, value in point if len(self._record.sweep[key]) > 1)
