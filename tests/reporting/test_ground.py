"""What the pictures of a real place show."""

import numpy as np
from matplotlib.figure import Figure

from uavfl.channel.link import Link
from uavfl.channel.settings import RadioSettings
from uavfl.channel.site import Site
from uavfl.channel.surface import Surface
from uavfl.reporting.ground import UNKNOWN, draw_surface
from uavfl.reporting.maps import Route, corners_of
from uavfl.reporting.replay import replay
from uavfl.reporting.styles import styles_of
from uavfl.server.store.folder import StoredPlan


def test_a_hole_in_the_map_is_not_drawn_as_ground():
    axes = Figure().add_subplot()
    legend = draw_surface(axes, Surface(np.array([[0, np.nan], [0, 9]]), 0, 0, 1))
    assert "no height known" in legend
    assert (axes.images[0].get_array() == UNKNOWN).all(axis=2).tolist() == [[False, True], [False, False]]


def test_a_device_with_a_negative_amplitude_transmits_in_the_replay():
    site = Site(("a", "b", "c"), np.eye(3, 2), np.zeros(3, int), np.zeros(2))
    plan = StoredPlan(np.zeros((2, 2)), np.array([[1], [-1], [0]]), np.ones(1), True, np.arange(3))
    route = Route("uav-joint", styles_of(["uav-joint"])["uav-joint"], plan, site, Link(RadioSettings(), 50))
    assert replay(route, "", corners_of([route])).slots[0]["sends"] == "110"
