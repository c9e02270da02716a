import math

import numpy as np
import pytest
from scipy import stats

from uavfl.channel.link import TERRAINS, Link, ground_squared
from uavfl.channel.settings import RadioSettings
from uavfl.core.arrays import ratio_to_db

DRAWS = 100_000
AT_THE_EDGE = np.full(DRAWS, 158.0**2)
RADIOS = [{}, {"fading": "rayleigh"}, {"fading": "rician", "phase_error_deg": 30}]
RADIOS += [{"terrain": name, "fading": "rician"} for name in TERRAINS]


def link(**radio):
    return Link(RadioSettings(**radio), altitude_m=50)


@pytest.mark.parametrize(("ground_m", "snr_db"), [(0, 21.07), (158, 10.66), (1000, -4.96)])
def test_the_snr_at_the_papers_constants(ground_m, snr_db):
    gain = link().mean(np.array(ground_m**2))
    assert ratio_to_db(gain**2 / RadioSettings().noise_power_w) == pytest.approx(snr_db, abs=0.005)


def test_a_slot_is_heard_where_it_ends():
    path = np.array([[9, 9], [3, 4], [0, 0]])
    assert ground_squared(np.array([[0, 0], [3, 0]]), path).tolist() == [[25, 0], [16, 9]]


@pytest.mark.parametrize(
    ("terrain", "chance", "losses_db"),
    [
        ("suburban", 0.9795, (0.1, 21)),
        ("urban", 0.2708, (1, 20)),
        ("dense-urban", 0.1314, (1.6, 23)),
        ("high-rise", 0.0167, (2.3, 34)),
    ],
)
def test_blocking_follows_the_published_model(terrain, chance, losses_db):
    assert TERRAINS[terrain].clear_chance(math.degrees(math.atan(50 / 158))) == pytest.approx(
        chance, abs=5e-5
    )
    drawn = link(terrain=terrain).draw_magnitudes(AT_THE_EDGE, np.random.default_rng(0))
    lost_db, counts = np.unique(20 * np.log10(link().free_space(AT_THE_EDGE) / drawn), return_counts=True)
    assert lost_db == pytest.approx(losses_db)
    assert stats.binomtest(counts[0], DRAWS, chance).pvalue > 0.001


@pytest.mark.parametrize(("fading", "k"), [("rayleigh", 0), ("rician", 0), ("rician", 3), ("rician", 100)])
def test_fading_is_scipys_rice_distribution_with_unit_power(fading, k):
    faded, free = (
        link(fading=fading, rician_k=k if fading == "rician" else 10),
        link().free_space(AT_THE_EDGE),
    )
    rice = stats.rice(math.sqrt(2 * k), scale=math.sqrt(0.5 / (k + 1)))
    drawn = faded.draw_magnitudes(AT_THE_EDGE, np.random.default_rng(0)) / free
    assert stats.kstest(drawn[:20_000], rice.cdf).pvalue > 0.001
    assert np.mean(drawn**2) == pytest.approx(1, abs=0.01)
    assert faded.mean(AT_THE_EDGE[0]) / free[0] == pytest.approx(rice.mean())


def test_a_very_large_k_factor_is_no_fading():
    assert link(fading="rician", rician_k=1e6).mean(np.array(0)) == pytest.approx(
        link().mean(np.array(0)), rel=1e-6
    )


def test_phase_errors_are_gaussian_and_keep_the_magnitude():
    turned = link(phase_error_deg=15).add_phase_error(np.ones(20_000), np.random.default_rng(0))
    np.testing.assert_allclose(np.abs(turned), 1)
    assert stats.kstest(np.angle(turned, deg=True), stats.norm(0, 15).cdf).pvalue > 0.001


@pytest.mark.parametrize("radio", RADIOS, ids=str)
def test_the_mean_gain_is_the_mean_of_the_draws(radio):
    rng, model = np.random.default_rng(0), link(**radio)
    drawn = model.add_phase_error(model.draw_magnitudes(AT_THE_EDGE, rng), rng)
    standard_error = drawn.std() / math.sqrt(DRAWS)
    assert abs(drawn.mean() - model.mean(AT_THE_EDGE[0])) < 4 * standard_error + 1e-18


@pytest.mark.parametrize("radio", RADIOS, ids=str)
def test_the_slope_matches_finite_differences(radio):
    model, ground_sq = link(**radio), np.array([5, 50, 158, 300, 2000.0]) ** 2
    step = 1e-5 * ground_sq
    differences = (model.mean(ground_sq + step) - model.mean(ground_sq - step)) / (2 * step)
    np.testing.assert_allclose(model.mean_and_slope(ground_sq)[1], differences, rtol=1e-6)
    assert np.isfinite(model.mean_and_slope(np.zeros(1))).all()
