"""A user's scheme: what it sees, what it pays, how it fails, and that it runs wherever ours do."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

import uavfl
from tests import toys
from tests.runs import numbers, train
from tests.strategy import own_schemes
from tests.strategy.own_schemes import Faulty, Front, Loud, Remembering
from uavfl.core.errors import InputError, RunError
from uavfl.server.config.loading import load_settings
from uavfl.server.store.folder import RunFolder
from uavfl.strategy.schemes.median_of_groups import MedianOfGroups
from uavfl.studies.folder import StudyFolder

OWN = "tests.strategy.own_schemes"
SHORT = {"flight.slot-seconds": 20, "train.model": "mlp"}
STREAM = {"strategy": "uav-stream", "flight.updates": 2}


@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": "error-free"},
        {"strategy": "static-inversion", "radio.fading": "rayleigh", "train.batched": True},
        {"strategy": "uav-joint", "radio.terrain": "urban", "radio.phase-error-deg": 10},
        {"strategy": "static-digital"},
        STREAM,
        STREAM | {"planner.sketch-size": 0},
    ],
    ids=str,
)
def test_a_scheme_that_does_nothing_changes_no_bit(tmp_path, settings):
    plain, _ = train(tmp_path / "plain", SHORT | settings)
    own, warnings = train(tmp_path / "own", SHORT | settings | {"scheme.name": own_schemes.Nothing})
    assert (numbers(own), warnings) == (numbers(plain), [])


def test_a_louder_signal_buys_nothing(tmp_path):
    weak = SHORT | {"radio.noise-dbm": -60, "rounds": 1}
    plain, loud = (train(tmp_path / str(k), weak | {"scheme.name": Loud(times=k)})[0] for k in (1, 1024))
    assert plain.rows()[0]["nmse_db"] > -10
    for column in ("nmse_db", "device_energy_j", "loss"):
        assert loud.rows()[0][column] == pytest.approx(plain.rows()[0][column], rel=1e-5)


def test_a_shorter_signal_costs_fewer_channel_uses_and_less_energy(tmp_path):
    folder, _ = train(tmp_path / "run", SHORT | {"scheme.name": Front, "scheme.first-entries": 100})
    assert folder.rows()[0]["channel_uses"] == 6 * 50 + 6 * 2
    joules = (folder.plan(1).amplitude ** 2).sum() * 0.64 * 50 / 1e6
    assert folder.rows()[0]["device_energy_j"] == pytest.approx(joules, rel=1e-5)


def test_the_views_hold_what_they_should_and_no_truth(tmp_path):
    sent, seen = {}, {}

    class Spy(uavfl.Scheme):
        def encode(self, update, device):
            sent[device.number] = (device, update, device.shared_rng.random(), device.rng.random())
            return update

        def plan(self, problem):
            seen["ids"] = problem.ids
            return super().plan(problem)

        def decode(self, received, server):
            seen.update(received=received, shared=server.shared_rng.random(), own=server.rng.random())
            return received.mean

    settings = {"scheme.name": Spy, "rounds": 1, "faults.dropout": 0.5, "data.split": "dirichlet"}
    train(tmp_path / "run", settings | {"flight.seconds": 3, "radio.noise-dbm": -85})
    devices, updates, shared, own = zip(*sent.values(), strict=True)
    received, counts = seen["received"], np.array([device.examples for device in devices])
    assert list(seen["ids"]) == list(received.ids) == sorted(sent) != list(range(6))
    assert ({*shared}, len({*own, seen["own"]})) == ({seen["shared"]}, len(sent) + 1)
    assert not {"site", "signals", "symbols", "seed"} & {*dir(received), *dir(devices[0])}

    # What is left of each slot, once the signals are taken out, is the receiver's noise.
    normalised = np.array([(update - update.mean()) / update.std() for update in updates])
    slots = np.array([received.combine(one) for one in np.eye(3)])
    noise = slots - received.gains.T @ normalised
    assert noise @ noise.T / noise.shape[1] / (10**-11.5 / 2) == pytest.approx(np.eye(3), abs=0.03)
    assert received.plan.zeta @ slots + received.offset == pytest.approx(received.mean, abs=1e-5)
    assert received.weights == pytest.approx(counts / counts.sum() * np.std(updates, axis=1), rel=1e-5)


@pytest.mark.parametrize("more", [{"train.batched": True}, STREAM | {"planner.sketch-size": 0}], ids=str)
def test_memory_is_checkpointed_so_a_run_resumes_to_the_same_bits(tmp_path, more):
    settings = SHORT | more | {"scheme.name": f"{OWN}:Remembering", "rounds": 5, "faults.dropout": 0.3}
    for stop_after in (1, 3, None):
        resumed, _ = train(tmp_path / "resumed", settings, stop_after)
    assert numbers(resumed) == numbers(train(tmp_path / "whole", settings | {"nodes.count": 3})[0])


@pytest.mark.parametrize("settings", [{}, {"strategy": "static-inversion"}, STREAM], ids=str)
def test_a_schemes_zeta_is_used_as_given_on_a_random_link(tmp_path, settings):
    own = {"scheme.name": own_schemes.HalvedZeta, "radio.fading": "rayleigh"}
    folder, _ = train(tmp_path / "run", SHORT | settings | own)
    with np.load(folder.path / "plans" / "round-0002.npz") as plan:
        assert plan["zeta"].tolist() == json.loads(plan["notes"].item())["written"]


@pytest.mark.parametrize("updates", [1, 2])
def test_a_planners_zeta_is_used_as_given_unless_problem_plan_chose_it(tmp_path, updates):
    def hover(problem):
        return problem.plan(np.tile(problem.start, (7, 1)), np.ones((6, 6)))

    def written(problem):
        return replace(hover(problem), zeta=np.arange(6.0))

    settings = SHORT | {"flight.updates": updates, "rounds": updates, "radio.fading": "rayleigh"}
    folder, _ = train(tmp_path / "written", settings | {"strategy": written})
    assert np.concatenate([folder.plan(n + 1).zeta for n in range(updates)]).tolist() == list(range(6))
    solved = train(tmp_path / "solved", settings | {"strategy": hover})[0].plan(1).zeta
    assert len(set(solved)) == len(solved)  # On the mean gains, all slots of a hover are alike.


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("matrix", r"Faulty.encode failed on device 2. It returned the shape \(1, 1254\)"),
        ("short", "encode returned 1,253 entries on device 2, but 1,254 on device 0"),
        ("nan", "Faulty.encode failed on device 2. It returned NaN"),
        ("complex", "Faulty.encode failed on device 2. It returned complex"),
        ("none", "Faulty.encode failed on device 2. It returned NoneType"),
        ("raises", r"Faulty.encode failed on device 2. ZeroDivisionError.*own_schemes.py, line"),
        ("object", r"Faulty.encode failed on device 2. Its memory\['kept'\] holds object"),
        ("list", r"Faulty.encode failed on device 2. Its memory\['kept'\] holds list"),
        ("loud", "Faulty.plan gave a plan that can't be flown: an amplitude of 2 exceeds"),
        ("loud-in-flight", "can't be carried out: an amplitude of 2 exceeds"),
        ("moved", r"Faulty.plan gave a plan .* must keep the path of super\(\).plan"),
        ("server-object", r"Faulty.decode failed on the server. Its memory\['kept'\]"),
        ("decoded-short", "Faulty.decode failed on the server.* the update's 1,254 entries"),
        ("decoded-nan", "Faulty.decode failed on the server. It returned NaN"),
        ("combine", "Faulty.decode failed on the server. received.combine needs 3 finite"),
    ],
)
def test_a_fault_names_the_method_and_the_device(tmp_path, fault, message):
    settings = {"scheme.name": Faulty(fault=fault), "strategy": "uav-joint", "flight.updates": 2}
    with pytest.raises(RunError, match=message):
        train(tmp_path / "run", SHORT | settings)


def test_state_in_the_scheme_itself_is_pointed_out(tmp_path):
    _, warnings = train(tmp_path / "run", SHORT | {"scheme.name": own_schemes.Hoarding})
    assert "Hoarding changes self.residuals" in warnings[0]


@pytest.mark.parametrize("zeros", [np.zeros, torch.zeros])
@pytest.mark.parametrize("changes", [True, False])
def test_an_array_in_the_scheme_is_pointed_out_only_if_it_changes(tmp_path, zeros, changes):
    class InPlace(uavfl.Scheme):
        def __init__(self):
            self.counts = zeros(6)

        def encode(self, update, device):
            self.counts[device.number] += changes
            return update

    _, warnings = train(tmp_path / "run", SHORT | {"scheme.name": InPlace})
    assert {text.split(" as it")[0] for text in warnings} == {*["InPlace changes self.counts"] * changes}


@pytest.mark.parametrize("strategy", ["error-free", "static"])
def test_a_misspelt_method_is_pointed_out(tmp_path, strategy):
    class Typo(uavfl.Scheme):
        def encoder(self, update, device):
            return np.sign(update)

    _, warnings = train(tmp_path / "run", SHORT | {"scheme.name": Typo, "strategy": strategy})
    assert {*warnings} == {"Typo has the method encoder, but uavfl calls encode. Is it misspelt?"}


@pytest.mark.parametrize(
    ("strategy", "message"),
    [("error-free", "needs analogue slots"), ("static-digital", "a digital plan into")],
)
def test_a_scheme_that_reads_slots_never_runs_as_something_else(tmp_path, strategy, message):
    with pytest.raises(RunError, match=message):
        train(tmp_path / "run", SHORT | {"scheme.name": MedianOfGroups(groups=3), "strategy": strategy})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheme.share": 0.1}, "scheme.share is no setting of the scheme plain"),
        ({"scheme.name": "random-k", "scheme.shar": 0.1}, "The fields are: scheme.share"),
        ({"scheme.name": "random-k", "scheme.share": 2}, "scheme.share can't be 2"),
        ({"scheme.name": f"{OWN}:Front", "scheme.first-entries": 1.5}, "first-entries can't be 1.5"),
        ({"scheme.name": f"{OWN}:Faulty"}, "scheme.fault has no default"),
        ({"scheme.name": "tests.toys:Net"}, "must be a subclass of uavfl.Scheme"),
        ({"scheme.name": "topk"}, "Did you mean 'top-k'"),
        ({"strategy": f"{OWN}:Loud"}, f"as in 'uav-joint scheme.name={OWN}:Loud'"),
    ],
)
def test_a_wrong_setting_is_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        uavfl.run(settings=toys.SETTINGS | settings, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_run_records_every_field_and_a_resumed_one_cannot_change_it(tmp_path):
    assert load_settings({"scheme.name": "sign-vote"})[0].scheme.fields == {"step": 0.02}
    train(tmp_path / "run", SHORT | {"scheme.name": Remembering(share=0.125)}, stop_after=1)
    assert "share = 0.125" in (tmp_path / "run" / "config.toml").read_text()
    with pytest.raises(InputError, match=r"scheme.share was 0.125"):
        uavfl.resume(tmp_path / "run", {"scheme.share": 0.5})


def test_a_flower_strategy_says_that_it_has_no_use_for_a_scheme(tmp_path):
    _, warnings = train(tmp_path / "run", SHORT | {"strategy": "fedavg", "scheme.name": "sign-vote"})
    assert warnings == ["fedavg takes whole models, so scheme.name has no effect on it."]


def test_a_field_is_tuned_for_the_strategies_that_have_it(tmp_path):
    strategies = {"mine": {"strategy": "static", "scheme.name": Front}, "plain": "static"}
    tune = {"scheme.first-entries": [2, 1254]}
    uavfl.compare(None, toys.SETTINGS | SHORT, strategies=strategies, tune=tune, out=tmp_path, report=False)
    study = StudyFolder(tmp_path)
    assert [folder.settings.scheme.fields for _, folder in study.runs] == [{"first-entries": 1254}, {}]
    assert len({folder for _, folder in study.tuning.runs}) == 3


def test_ray_gives_the_bits_of_the_inline_engine(tmp_path):
    settings = SHORT | {"scheme.name": Remembering(share=0.3), "faults.dropout": 0.3}
    uavfl.run(settings=toys.SETTINGS | settings | {"engine": "ray"}, out=tmp_path / "ray", report=False)
    assert numbers(RunFolder(tmp_path / "ray")) == numbers(train(tmp_path / "inline", settings)[0])
