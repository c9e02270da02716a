"""What a server that stands still knows of its own links, wherever it stands."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from uavfl.channel.antennas import Knowledge
from uavfl.channel.link import Link, ground_squared
from uavfl.channel.occurring import draw_channel
from uavfl.channel.propagation import link_along
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix, Vector


class OwnLinks(NamedTuple):
    """Which links are clear under blocking by place, devices by 1, and the estimate of lasting fades."""

    clear: Matrix | None
    known: Knowledge | None

    def among(self, devices: Vector) -> "OwnLinks":
        """Return the rows of these devices."""
        clear = None if self.clear is None else self.clear[devices]
        return OwnLinks(clear, self.known and self.known.among(devices))


@dataclass
class Survey:
    """One round's true links. `measures` is whether the server estimates its channel before it plans."""

    link: Link
    site: Site
    seed: int
    round: int
    measures: bool
    _found: dict[tuple[float, float, bool], OwnLinks] = field(default_factory=dict)

    @property
    def places(self) -> set[tuple[float, float]]:
        """Where it was asked about."""
        return {(east, north) for east, north, _ in self._found}

    def at(self, place: Vector, *, flies: bool) -> OwnLinks:
        """Return what a mast or a hovering UAV knows at a place, for all devices."""
        if (key := (float(place[0]), float(place[1]), flies)) not in self._found:
            path, everyone = np.tile(place, (2, 1)), np.arange(len(self.site.positions))
            where = (self.link, self.site, everyone, path, self.seed, self.round)
            known = draw_channel(*where, flies=flies).known if self.measures else None
            self._found[key] = OwnLinks(self._links(path, flies=flies)[1], known)
        return self._found[key]

    def mast_gains(self, places: Matrix) -> Matrix:
        """Return the mean gains of a mast at each of these places, devices by places."""
        link, clear = self._links(path := np.vstack([places[:1], places]), flies=False)
        return link.mean(ground_squared(self.site.positions, path), clear)

    def _links(self, path: Matrix, *, flies: bool) -> tuple[Link, Matrix | None]:
        link = link_along(self.link, self.site, np.arange(len(self.site.positions)), path, flies=flies)
        return link, link.clear_by_place(self.site, path, self.seed) if link.radio.blocks_by_place else None
