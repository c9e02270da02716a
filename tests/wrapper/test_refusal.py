"""A strategy is refused if, and only if, the weighted mean of the replies is not enough for it."""

import random
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from flwr.app import MetricRecord
from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import FedAdam, FedAvg

import uavfl
from tests.wrapper.apps import DEAD, IDEAL, assert_same, client, failing, model, record, run, values
from uavfl.core.randomness import global_seed

GENERATOR = np.random.default_rng(0)
CALLS = []


class Own(FedAvg):
    """`rule` makes a step from the updates, their shares, their losses and the round."""

    def __init__(self, rule):
        super().__init__(fraction_evaluate=0)
        self.rule = rule

    def configure_train(self, server_round, arrays, config, grid):
        self.before = values(arrays)["weight"]
        return super().configure_train(server_round, arrays, config, grid)

    def aggregate_train(self, server_round, replies):
        contents = [reply.content for reply in replies if not reply.has_error()]
        updates = np.array([(own["arrays"]["weight"].numpy() - self.before).ravel() for own in contents])
        examples, losses = np.array(
            [[own["metrics"][key] for own in contents] for key in ("num-examples", "train_loss")]
        )
        step = self.rule(updates, examples / examples.sum(), losses, server_round).reshape(self.before.shape)
        return record({"weight": (self.before + step).astype(np.float32)}), None


def norms(updates):
    return np.linalg.norm(updates, axis=-1, keepdims=True)


def largest(updates, count):
    return updates * (np.abs(updates) >= np.sort(np.abs(updates))[..., -count, None])


NEEDY = {
    "median": lambda u, b, loss, t: np.median(u, 0),
    "median, later": lambda u, b, loss, t: np.median(u, 0) if t == 3 else b @ u,
    "by loss, mildly": lambda u, b, loss, t: np.average(u, 0, b * loss**0.1),
    "clipping": lambda u, b, loss, t: b @ (u * np.minimum(1, 1 / norms(u))),
    "clipping that no update meets yet": lambda u, b, loss, t: (
        b @ (u * np.minimum(1, 30 * u.size**0.5 / 5 / norms(u)))
    ),
    "vote": lambda u, b, loss, t: 0.01 * np.sign(np.sign(u).sum(0)),
    "each one's largest entries": lambda u, b, loss, t: b @ largest(u, 3),
    "best device": lambda u, b, loss, t: u[loss.argmin()],
    "by variance": lambda u, b, loss, t: b @ u / (1 + u.var(0)),
}
CONTENT = {
    "weighted mean": lambda u, b, loss, t: b @ u,
    "plain mean": lambda u, b, loss, t: u.mean(0),
    "clipped mean": lambda u, b, loss, t: b @ u / max(1, norms(b @ u)),
    "sign of the mean": lambda u, b, loss, t: 0.01 * np.sign(b @ u),
    "first step of Adam": lambda u, b, loss, t: (mean := (b @ u).astype(np.float32)) / (np.abs(mean) + 1e-8),
    "the mean's largest entries": lambda u, b, loss, t: largest(b @ u, 20),
    "step by the loss": lambda u, b, loss, t: b @ u / (b @ loss),
}


def weights(size):
    return {"weight": model(size)["weight"]}


@pytest.mark.parametrize("rule", NEEDY)
@pytest.mark.parametrize("size", [10, 4000])
def test_a_rule_that_needs_each_update_is_refused_even_on_a_dead_link(rule, size):
    with pytest.raises(uavfl.InputError, match=r"Own can't work over the air.*each device's own update"):
        run(uavfl.over_the_air(Own(NEEDY[rule]), DEAD), arrays=weights(size))


@pytest.mark.parametrize("rule", CONTENT)
@pytest.mark.parametrize("size", [10, 4000])
def test_a_rule_that_needs_only_a_mean_is_served(rule, size):
    app, arrays = client(failing), weights(size)
    assert_same(
        run(uavfl.over_the_air(Own(CONTENT[rule]), IDEAL), app, arrays), run(Own(CONTENT[rule]), app, arrays)
    )


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (flower.FedMedian, ()),
        (flower.FedTrimmedAvg, ()),
        (flower.Krum, ()),
        (flower.DifferentialPrivacyServerSideFixedClipping, (FedAvg(), 0.1, 1.0, 5)),
    ],
)
def test_flowers_own_are_refused_at_once_and_in_disguise(kind, arguments):
    class Disguised(kind):
        def aggregate_train(self, server_round, replies):
            return super().aggregate_train(server_round, replies)

    with pytest.raises(uavfl.InputError, match="needs each device's own update: it"):
        uavfl.over_the_air(kind(*arguments))
    with pytest.raises(uavfl.InputError, match="needs each device's own update: in round 1"):
        run(
            uavfl.over_the_air(Disguised(*arguments), IDEAL),
            arrays=weights(10),
        )


def test_a_subclass_that_reweights_before_it_calls_super_is_refused():
    class ByLoss(FedAvg):
        def aggregate_train(self, server_round, replies):
            for reply in replies:
                reply.content["metrics"]["num-examples"] *= reply.content["metrics"]["train_loss"]
            return super().aggregate_train(server_round, replies)

    with pytest.raises(uavfl.InputError, match="weighted_by_key"):
        run(uavfl.over_the_air(ByLoss(), IDEAL))


class Notes:
    def __init__(self):
        self.updates = deque(maxlen=1)


def stale_updates(memory, updates):
    memory.updates |= updates
    return np.mean([*memory.updates.values()], 0)


def last_variance(memory, updates):
    scale = 1 + np.var(memory.updates[0], 0) if memory.updates else 1
    memory.updates.append([*updates.values()])
    return np.mean(memory.updates[0], 0) / scale


def ban(memory, updates):
    sizes = {node: np.linalg.norm(update) for node, update in updates.items()}
    memory |= {node for node in sizes if sizes[node] > 1.2 * min(sizes.values())}
    return np.mean([*updates.values()], 0)


@pytest.mark.parametrize(
    ("memory", "rule"), [(SimpleNamespace(updates={}), stale_updates), (Notes(), last_variance), (set(), ban)]
)
def test_a_strategy_that_uses_single_updates_a_round_later_is_refused(memory, rule):
    class Later(Own):
        def configure_train(self, *arguments):
            banned = self.memory if isinstance(self.memory, set) else ()
            return [
                own for own in super().configure_train(*arguments) if own.metadata.dst_node_id not in banned
            ]

        def aggregate_train(self, server_round, replies):
            models = {own.metadata.src_node_id: own.content["arrays"]["weight"].numpy() for own in replies}
            step = self.rule(self.memory, {node: own - self.before for node, own in models.items()})
            return record({"weight": self.before + step}), None

    strategy = Later(rule)
    strategy.memory = memory
    with pytest.raises(uavfl.InputError, match="own update: it keeps something of it in 'memory'"):
        run(uavfl.over_the_air(strategy, IDEAL), arrays=weights(10), rounds=1)


def test_privacy_with_clipping_on_the_clients_side_is_served():
    def private(wrap):
        with global_seed(1):
            return run(wrap(flower.DifferentialPrivacyClientSideFixedClipping(FedAdam(), 0.1, 1.0, 5)))

    assert_same(private(lambda strategy: uavfl.over_the_air(strategy, IDEAL)), private(lambda own: own))


def test_the_probe_leaves_no_trace(capsys):
    def trace(wrap):
        seen, count = [], 0

        class Restless(FedAdam):
            rounds = 0

            def __init__(self):
                super().__init__(fraction_train=0.8)
                self.rng, self.draws = np.random.default_rng(1), []

            def aggregate_train(self, server_round, replies):
                nonlocal count
                count, Restless.rounds = count + 1, Restless.rounds + 1
                seen.append(len(replies))
                CALLS.append(server_round)
                draws = [self.rng.random(), GENERATOR.random(), random.random(), torch.rand(1).item()]
                self.draws.append([*draws, np.random.rand()])  # noqa: NPY002
                print("round", server_round)
                return super().aggregate_train(server_round, replies)

        CALLS.clear()
        GENERATOR.bit_generator.state = np.random.default_rng(0).bit_generator.state
        with global_seed(1):
            result = run(wrap(strategy := Restless()))
        return result, (strategy.draws, seen, count, Restless.rounds, list(CALLS), capsys.readouterr().out)

    (wrapped, traces), (bare, expected) = (
        trace(lambda own: uavfl.over_the_air(own, IDEAL)),
        trace(lambda own: own),
    )
    assert traces == expected
    assert_same(wrapped, bare)


def test_a_subclass_that_leaves_the_replies_to_flower_is_called_once_a_round(tmp_path):
    class Logging(FedAvg):
        def aggregate_train(self, server_round, replies):
            with (tmp_path / "log").open("a") as file:
                file.write(str(server_round))
            return super().aggregate_train(server_round, replies)

    run(uavfl.over_the_air(Logging(), IDEAL))
    assert (tmp_path / "log").read_text() == "123"


def test_a_metric_or_a_memory_of_single_updates_is_never_passed_off_as_true(caplog):
    def metrics(contents, key):
        biases = [own["arrays"]["bias"].numpy() for own in contents]
        return MetricRecord({"drift": float(np.std(biases, 0).mean()), "replies": len(contents)})

    class Remembers(FedAdam):
        def aggregate_train(self, server_round, replies):
            self.stale = {reply.metadata.src_node_id: reply.content["arrays"] for reply in replies}
            return super().aggregate_train(server_round, replies)

    result = run(uavfl.over_the_air(Remembers(train_metrics_aggr_fn=metrics), IDEAL))
    assert result.train_metrics_clientapp[3].keys() == {"replies", "devices", "emulated_seconds"}
    assert "metric 'drift' needs each device's own update" in caplog.text
    assert "own update in 'stale'" in caplog.text
