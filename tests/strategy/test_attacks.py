"""Attacks on every link, and the defence over the air."""

import numpy as np
import pytest
import torch

import uavfl
from tests import toys
from tests.places import table
from tests.runs import model, numbers, train
from uavfl.channel.signals import Normalised, Signals
from uavfl.client.attacks import attackers_of
from uavfl.client.settings import AttackSettings

SMALL = {"flight.slot-seconds": 12, "train.model": "mlp", "train.batched": True, "rounds": 1}
ALL = {"attack.share": 1}
# A budget keeps honest devices far below full power, so an attacker can be ten times as loud.
TWENTY = SMALL | {"devices.count": 20, "rounds": 8, "train.lr": 0.2, "radio.mean-power-w": 3e-4}
TWENTY |= {"radio.gain-db": -20}
FLIP = {"attack.kind": "sign-flip", "attack.gain": 10}
DEFENCE = {"scheme.name": "median-of-groups"}


@pytest.fixture
def step(tmp_path):
    """Return a function that gives the change of the model in a run."""

    def weights(settings):
        folder, _ = train(tmp_path / str(len([*tmp_path.iterdir()])), SMALL | settings)
        return torch.cat([tensor.flatten() for tensor in model(folder).values()]).numpy()

    start = weights({"strategy": "error-free", "train.lr": 1e-9})
    return lambda settings: weights(settings) - start


def test_attackers_are_a_seeded_share():
    few, many = (attackers_of(AttackSettings(kind="noise", share=share), 20, 3) for share in (0.1, 0.35))
    assert (len(few), len(many)) == (2, 7)
    assert few < many != attackers_of(AttackSettings(kind="noise", share=0.35), 20, 4)


@pytest.mark.parametrize("lies", [True, False])
@pytest.mark.parametrize("strategy", ["error-free", "fedavg", "static-digital", "static-repeat"])
def test_if_all_flip_their_sign_the_step_is_reversed_and_longer(step, strategy, lies):
    link = {"strategy": strategy, "radio.gain-db": 0, "radio.mean-power-w": 1e-3}
    link |= {"planner.correlation": "identity"}
    honest = step(link)
    attacked = step(link | ALL | {"attack.kind": "sign-flip", "attack.gain": 3, "attack.lies": lies})
    assert np.linalg.norm(attacked + 3 * honest) < 0.1 * np.linalg.norm(attacked)


@pytest.mark.parametrize("strategy", ["error-free", "fedavg"])
def test_noise_is_as_large_as_the_update_and_has_nothing_of_it(step, strategy):
    alone = {"strategy": strategy, "devices.count": 1}
    honest, attacked = step(alone), step(alone | ALL | {"attack.kind": "noise"})
    assert np.linalg.norm(attacked) == pytest.approx(np.linalg.norm(honest), rel=0.05)
    assert abs(np.corrcoef(honest, attacked)[0, 1]) < 0.1


@pytest.mark.parametrize("more", [{"strategy": "fedavg", "train.batched": False}, {}], ids=str)
def test_flipped_labels_teach_the_wrong_classes(tmp_path, more):
    settings = SMALL | ALL | {"attack.kind": "label-flip", "rounds": 5, "train.lr": 0.2} | more
    assert train(tmp_path / "run", settings)[0].rows()[-1]["accuracy"] < 0.05


def test_only_attackers_flip_labels_in_a_batch_of_devices(step):
    some = {"strategy": "error-free", "attack.kind": "label-flip", "attack.share": 0.5}
    assert step(some) == pytest.approx(step(some | {"train.batched": False}), abs=1e-6)


def test_an_attacker_is_held_to_its_power_limit_and_is_billed(tmp_path):
    settings = SMALL | ALL | {"attack.kind": "noise", "attack.gain": 1e6, "attack.lies": False}
    (row,) = train(tmp_path / "run", settings)[0].rows()
    assert row["device_energy_j"] == pytest.approx(6 * 10 * 0.32 * 1254 / 1e6)


def test_a_share_of_no_attackers_changes_nothing(tmp_path):
    plain, _ = train(tmp_path / "plain", SMALL)
    none, warnings = train(tmp_path / "none", SMALL | FLIP | {"attack.share": 0.01})
    assert numbers(plain) == numbers(none)
    assert "rounds to no attacker" in warnings[0]


@pytest.mark.parametrize("lies", [True, False])
def test_two_of_twenty_break_a_plain_sum_but_not_the_median_of_groups(tmp_path, lies):
    attack = FLIP | {"attack.lies": lies, "planner.correlation": "identity"}
    runs = {"clean": {}, "plain": attack, "defended": attack | DEFENCE}
    clean, plain, defended = (
        train(tmp_path / name, TWENTY | own)[0].rows()[-1]["accuracy"] for name, own in runs.items()
    )
    assert plain < clean - 0.3
    assert defended > clean - 0.03


def test_a_false_report_moves_neither_the_plan_nor_the_step(step):
    """Both gains take the attackers to full power, so only their reports differ."""
    attack = DEFENCE | FLIP | {"devices.count": 20, "planner.correlation": "sketch"}
    assert np.array_equal(*(step(attack | {"attack.gain": gain}) for gain in (1e3, 1e6)))


def test_no_false_count_mean_or_sketch_reaches_the_defence():
    def taken(shares, first):
        honest = [(Normalised(np.ones(2), 0.1, std), np.ones(1)) for std in (2, 3, 4, 5)]
        signals = Signals.of(np.arange(5), np.array(shares), [first, *honest]).without_reports()
        return signals.weights.tolist(), signals.offset, signals.sketches

    lie = (Normalised(np.ones(2), 1e9, 1e9), np.full(1, 1e9))
    assert taken([1, 0, 0, 0, 0], lie) == ([4 / 5] * 5, 0, None)


@pytest.mark.parametrize("strategy", ["static", "uav-tour"])
def test_each_group_has_slots_of_its_own_and_they_are_billed(tmp_path, strategy):
    folder, _ = train(
        tmp_path / "run", SMALL | DEFENCE | {"strategy": strategy, "rounds": 2, "devices.count": 20}
    )
    first, second = (folder.plan(number).amplitude > 0 for number in (1, 2))
    groups = np.unique(first, axis=0)
    assert len(groups) == 5
    assert (groups.sum(axis=0) == 1).all()
    assert not np.array_equal(first, second)
    assert folder.rows()[0]["channel_uses"] == first.shape[1] * 627 + 20 * 2


@pytest.mark.parametrize("per", ["round", "second"])
@pytest.mark.parametrize("strategy", ["static", "uav-joint"])
def test_under_a_power_budget_the_groups_still_hear_all_alike(tmp_path, strategy, per):
    budget = {"radio.mean-power-w": 1e-3, "radio.mean-power-per": per, "radio.gain-db": -30}
    (row,) = train(tmp_path / "run", TWENTY | DEFENCE | budget | {"strategy": strategy, "rounds": 1})[
        0
    ].rows()
    assert row["bias_db"] < -20


@pytest.mark.parametrize(
    ("more", "words"),
    [({"strategy": "error-free"}, "needs analogue slots"), ({"scheme.groups": 11}, "only 10 slots")],
)
def test_the_defence_says_what_it_lacks(tmp_path, more, words):
    with pytest.raises((uavfl.InputError, uavfl.RunError), match=words):
        train(tmp_path / "run", SMALL | DEFENCE | more)


@pytest.mark.parametrize("strategy", ["static-repeat", "uav-tour"])
def test_a_jammer_sends_at_full_power_in_every_slot(tmp_path, strategy):
    settings = SMALL | ALL | DEFENCE | {"strategy": strategy, "attack.kind": "noise", "attack.jams": True}
    (row,) = train(tmp_path / "run", settings)[0].rows()
    assert row["device_energy_j"] == pytest.approx(6 * 10 * 0.32 * 1254 / 1e6)


def test_two_jammers_of_twenty_break_the_median_of_groups(tmp_path):
    settings = TWENTY | DEFENCE | FLIP | {"rounds": 4}
    kept, jammed = (
        train(tmp_path / str(jams), settings | {"attack.jams": jams})[0].rows()[-1]["accuracy"]
        for jams in (False, True)
    )
    assert jammed < kept - 0.3


@pytest.mark.parametrize("strategy", ["error-free", "static-digital"])
def test_jamming_needs_analogue_slots(step, strategy):
    settings = FLIP | {"strategy": strategy, "attack.share": 0.5}
    assert np.array_equal(step(settings), step(settings | {"attack.jams": True}))


def test_the_groups_of_a_users_mast_are_planned_at_the_masts_height(tmp_path):
    def mast(problem):
        return problem.plan(np.tile(problem.centre, (11, 1)), np.ones((20, 10)), flies=False)

    places = [f"{east},0" for east in range(-57, 58, 6)]
    site = {"devices.file": table(tmp_path / "a.csv", " ".join(["x,y", *places])), "mast.height-m": 5}
    settings = SMALL | DEFENCE | site | {"strategy": mast, "devices.count": 20}
    assert train(tmp_path / "run", settings)[0].rows()[0]["bias_db"] < -60


@pytest.mark.parametrize("key", ["attack.gain", "privacy.epsilon"])
def test_no_strategy_can_tune_its_own_threat(tmp_path, key):
    settings = toys.SETTINGS | FLIP | {"privacy.clip": 1}
    with pytest.raises(uavfl.InputError, match=f"{key} can't be tuned"):
        uavfl.compare(None, settings, strategies=["static"], tune={key: [1, 2]}, out=tmp_path / "study")
