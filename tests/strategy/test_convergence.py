"""The paper's Theorem 1, on a quadratic that is trained through the real strategy and channel.

With the step 1/ω and the estimate ĝ = ∇F − e, smoothness gives F⁺ ≤ F − ⟨∇F, ĝ⟩/ω + ‖ĝ‖²/2ω, which is
F − ‖∇F‖²/2ω + ‖e‖²/2ω. Strong convexity gives ‖∇F‖² ≥ 2μ (F − F*). So each round

    F⁺ − F* ≤ (1 − μ/ω) (F − F*) + ‖e‖² / 2ω,

where the paper prints ‖e‖² without the 1/2ω.
"""

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, Message, MetricRecord
from flwr.clientapp import ClientApp

from tests.strategy.rounds import uplink_of
from uavfl.channel.signals import normalise
from uavfl.client.replies import UPDATE, reply_content
from uavfl.server.config.loading import load_settings
from uavfl.server.grids.inline import InlineGrid
from uavfl.strategy.uav import UavStrategy

DEVICES, ENTRIES, ROUNDS = 8, 4001, 25


def descend(mu, omega):
    """Return F − F* before each round and after the last, and each round's ‖e‖² as measured and predicted."""
    rng = np.random.default_rng(0)
    curvature, centres = np.linspace(mu, omega, ENTRIES), rng.normal(3, 1, (DEVICES, ENTRIES))
    app = ClientApp()

    @app.train()
    def send_gradient(message, context):
        device = context.node_config["partition-id"]
        update = normalise(curvature * (message.content["arrays"]["w"].numpy() - centres[device]))
        metrics = {"num-examples": 1, "mean": update.mean, "std": update.std}
        return Message(reply_content(device, {UPDATE: Array(update.values)}, metrics), reply_to=message)

    points = []

    def keep(_, arrays):
        points.append(arrays["w"].numpy())
        return MetricRecord()

    settings, site = load_settings({"devices.count": DEVICES, "radio.gain-db": -85})
    uplink = uplink_of("uav-tour", site, settings.flight, settings.radio, settings.planner)
    strategy = UavStrategy(uplink, DEVICES, frozenset("w"), lr=1 / omega, wait_seconds=1)
    start = ArrayRecord({"w": Array(np.zeros(ENTRIES))})
    result = strategy.start(InlineGrid(app, DEVICES), start, ROUNDS, evaluate_fn=keep)

    offsets = np.array(points) - centres.mean(axis=0)
    gradients, estimates = curvature * offsets[:-1], -omega * np.diff(offsets, axis=0)
    nmse_db = np.array([record["predicted_nmse_db"] for record in result.train_metrics_clientapp.values()])
    predicted = 10 ** (nmse_db / 10) * ENTRIES * gradients.var(axis=1)
    return (curvature * offsets**2).sum(axis=1) / 2, ((gradients - estimates) ** 2).sum(axis=1), predicted


def bound(first_gap, errors, rate, constant):
    gaps = [first_gap]
    for error in errors:
        gaps.append(rate * gaps[-1] + constant * error)
    return np.array(gaps)


@pytest.mark.parametrize(("mu", "omega"), [(0.02, 0.1), (2, 10)])
def test_the_gap_keeps_within_the_bound(mu, omega):
    gaps, errors, predicted = descend(mu, omega)
    assert errors.sum() == pytest.approx(predicted.sum(), rel=0.05)
    assert np.all(gaps <= bound(gaps[0], errors, 1 - mu / omega, 1 / (2 * omega)))
    assert gaps[-1] < gaps[0] / 100


def test_the_constant_is_exact_when_mu_is_omega_so_the_printed_bound_fails():
    gaps, errors, _ = descend(0.1, 0.1)
    assert gaps == pytest.approx(bound(gaps[0], errors, 0, 1 / 0.2), rel=1e-6)
    assert np.all(gaps[1:] > bound(gaps[0], errors, 0, 1)[1:])
