"""The uplink that some settings stand for."""

import numpy as np

from uavfl.channel.privacy import Accountant
from uavfl.channel.site import Site
from uavfl.core.plugins import Objects
from uavfl.server.config.settings import Settings
from uavfl.strategy.catalogue import find_planner
from uavfl.strategy.schemes import build_scheme
from uavfl.strategy.uplink import Uplink


def build_uplink(settings: Settings, site: Site, objects: Objects) -> Uplink:
    """Return a fresh planner and scheme, on the run's channel."""
    planner, scheme = find_planner(settings.strategy, objects), build_scheme(settings.scheme, objects)
    channel = (site, settings.flight, settings.radio)
    privacy = settings.privacy
    accountant = Accountant(privacy, settings.rounds, np.zeros(len(site.ids))) if privacy.clip else None
    return Uplink(
        settings.strategy,
        planner,
        *channel,
        settings.planner,
        settings.seed,
        scheme,
        settings.mast,
        accountant,
    )
