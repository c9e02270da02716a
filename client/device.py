"""Devices at work: each trains on its share of the data, and replies."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from flwr.app import ArrayRecord, Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp

from uavfl.channel.broadcast import DOWNLINK_SNR, received_weights
from uavfl.client import replies
from uavfl.client.arrays import array_of, tensors_of, view
from uavfl.client.attacks import FlippedLabels, attackers_of, poison_model, poison_signal
from uavfl.client.batched import train_together
from uavfl.client.building import build_model
from uavfl.client.compute import Overdue, repeatable, time_limit
from uavfl.client.data.batches import device_batches
from uavfl.client.data.examples import Batches, DataSet
from uavfl.client.data.loading import load_data
from uavfl.client.data.sharing import shares_of
from uavfl.client.encoding import Device
from uavfl.client.messages import answer
from uavfl.client.replying import Replier
from uavfl.client.schedule import schedule_of
from uavfl.client.settings import ClientSettings
from uavfl.client.training import Sgd, Trained, train
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.fields import with_fields
from uavfl.core.plugins import Objects, Same, describe, resolve
from uavfl.core.randomness import draw_seed, stream
from uavfl.core.threads import one_thread

# Of the parameters of all devices in one batch. More would fall out of the processor's cache.
BATCHED_ENTRIES = 1 << 20


class Order(NamedTuple):
    """What a message asks of the devices that get it."""

    round_number: int
    arrays: ArrayRecord
    sgd: Sgd
    replier: Replier
    contents: Mapping[int, RecordDict]
    config: Mapping[str, Any]


class Trainer:
    """The data and the model that all devices in one process use in turn."""

    def __init__(self, settings: ClientSettings, data: DataSet, objects: Objects) -> None:
        if data.fingerprint != settings.fingerprint:
            raise InputError(
                f"Its copy of {settings.data.name} differs from the server's: the fingerprint is "
                f"{data.fingerprint}, not {settings.fingerprint}."
            )
        self.settings, self.data = settings, data
        self.shares = shares_of(data, settings.villages, settings.data, settings.seed, objects)
        self._model = build_model(settings.train, data, settings.seed, objects)
        self._scheme = (own := settings.scheme) and with_fields(
            resolve("scheme.name", own.name, objects), own.fields, "scheme"
        )
        self._factor = schedule_of(settings.train.lr_schedule, settings.rounds, objects)
        self._attackers = attackers_of(settings.attack, len(settings.villages), settings.seed)
        tensors = tensors_of(self._model.module)
        self._trained = {name for name, tensor in tensors.items() if tensor.requires_grad}
        self._most_together = max(2, BATCHED_ENTRIES // sum(tensor.numel() for tensor in tensors.values()))

    def outcomes(self, contents: Mapping[int, Any], round_number: int) -> dict[int, RecordDict | Error]:
        """Return each device's reply to the content of its message, or why it has none."""
        alike: dict[tuple[int, ...], list[int]] = {}
        for device, content in contents.items():
            shared = (id(record) for name, record in content.items() if name != replies.MEMORY)
            alike.setdefault(tuple(shared), []).append(device)
        outcomes: dict[int, RecordDict | Error] = {}
        for devices in alike.values():
            order = self._order(contents[devices[0]], round_number, contents)
            causes = {device: self._absence(device, order.round_number) for device in devices}
            outcomes |= {device: Error(replies.DROPPED_OUT, cause) for device, cause in causes.items()}
            present = [device for device in devices if not causes[device]]
            with one_thread():
                if DOWNLINK_SNR in order.config:
                    outcomes |= ((m, self._alone(m, self._as_received(m, order))) for m in present)
                elif self.settings.train.batched:
                    outcomes |= self._together(present, order)
                else:
                    outcomes |= ((m, self._alone(m, order)) for m in present)
        return outcomes

    def _order(self, content: RecordDict, round_number: int, contents: Mapping[int, Any]) -> Order:
        config: dict[str, Any] = {
            key: record[key] for record in content.config_records.values() for key in record
        }
        arrays, training = next(iter(content.array_records.values())), self.settings.train
        number = int(config.get("server-round", round_number))
        lr, mu = config.get("lr", training.lr), config.get("proximal-mu", 0.0)
        sgd = Sgd(lr, training.momentum, mu, self._factor(number))
        return Order(number, arrays, sgd, self._replier(arrays, sgd, config), contents, config)

    def _replier(self, arrays: ArrayRecord, sgd: Sgd, config: Mapping[str, Any]) -> Replier:
        # The update is divided by the unscheduled rate, since that is what the server multiplies it by.
        return Replier(arrays, self._trained, sgd.lr, config, self.settings.train.batched, self._scheme)

    def _as_received(self, device: int, order: Order) -> Order:
        """Return the order with this device's noisy model, from which its update is then measured."""
        weights = {name: view(array) for name, array in order.arrays.items() if name in self._trained}
        rng = stream(self.settings.seed, "downlink", order.round_number, device)
        noisy = received_weights(weights, order.config[DOWNLINK_SNR], rng)
        arrays = ArrayRecord({**order.arrays, **{name: array_of(values) for name, values in noisy.items()}})
        return order._replace(arrays=arrays, replier=self._replier(arrays, order.sgd, order.config))

    def _reply(self, device: int, order: Order, trained: Trained) -> RecordDict | Error:
        memory = replies.memory_in(order.contents[device])
        own = Device(self.settings.seed, order.round_number, memory, device, len(self.shares[device]))
        reply, attack = order.replier(own, trained), self.settings.attack
        if device in self._attackers and isinstance(reply, RecordDict):
            rng = stream(self.settings.seed, "attack", order.round_number, device)
            if order.config.get(replies.WANTS_UPDATE):
                poison_signal(reply, order.config, attack, rng)
            else:
                poison_model(reply, order.arrays, self._trained, attack, rng)
        return reply

    def _flips_labels(self, device: int) -> bool:
        return device in self._attackers and self.settings.attack.kind == "label-flip"

    def _examples(self, device: int) -> Batches:
        examples = self.data.train
        return FlippedLabels(examples, self.data.classes) if self._flips_labels(device) else examples

    def _absence(self, device: int, round_number: int) -> str:
        """Return why a device sits this round out, or "" if it trains."""
        if not len(self.shares[device]):
            return "it has no examples"
        chance = self.settings.faults.dropout
        drops_out = (
            chance > 0 and stream(self.settings.seed, "dropout", round_number, device).random() < chance
        )
        return "dropped out" if drops_out else ""

    def _batches(self, device: int, order: Order) -> list[Vector]:
        training, seed = self.settings.train, self.settings.seed
        return device_batches(self.data, self.shares[device], training, seed, order.round_number, device)

    def _alone(self, device: int, order: Order) -> RecordDict | Error:
        seed = draw_seed(stream(self.settings.seed, "training", order.round_number, device))
        limit_seconds = self.settings.faults.timeout_seconds
        try:
            with repeatable(seed), self._model.loaded(order.arrays), time_limit(limit_seconds):
                trained = train(self._model, self._examples(device), self._batches(device, order), order.sgd)
                return self._reply(device, order, trained)
        except Overdue:
            cause = f"it trained for longer than faults.timeout-seconds ({limit_seconds:g} s)"
        except (Exception, SystemExit) as error:
            logging.getLogger("flwr").exception("Device %d failed in round %d", device, order.round_number)
            cause = describe(error)
        return Error(replies.FAILED, cause)

    def _together(self, devices: list[int], order: Order) -> Iterator[tuple[int, RecordDict | Error]]:
        """Train at once the devices whose batches are of one size. If that fails, see which of them does."""
        batches = {device: self._batches(device, order) for device in devices}
        groups: dict[tuple[int, ...], list[int]] = {}
        for device in devices:
            groups.setdefault((self._flips_labels(device), *map(len, batches[device])), []).append(device)
        size = self._most_together
        for group in (whole[i : i + size] for whole in groups.values() for i in range(0, len(whole), size)):
            outcomes, limit_seconds = [], self.settings.faults.timeout_seconds * len(group)
            with (
                suppress(Exception, Overdue),
                repeatable(0),
                self._model.loaded(order.arrays),
                time_limit(limit_seconds),
            ):
                examples = self._examples(group[0])
                results = train_together(self._model, examples, [batches[m] for m in group], order.sgd)
                outcomes = [self._reply(m, order, trained) for m, trained in zip(group, results, strict=True)]
            yield from zip(group, outcomes or [self._alone(m, order) for m in group], strict=True)


def trainer_for(settings: ClientSettings, objects: Objects) -> Trainer:
    """Return this process's trainer for a run, making it only the first time."""
    named = tuple((name, Same(thing)) for name, thing in objects.items())
    return _trainer(settings, load_data(settings.data, objects, settings.train.loss), named)


@lru_cache(maxsize=1)
def _trainer(settings: ClientSettings, data: DataSet, objects: tuple[tuple[str, Same], ...]) -> Trainer:
    return Trainer(settings, data, {name: same.thing for name, same in objects})


def device_app(settings: ClientSettings, objects: Objects) -> ClientApp:
    """Return the ClientApp of a run's devices. A node's `partition-id` says which device it is."""
    app = ClientApp()

    @app.train()
    def train_device(message: Message, context: Context) -> Message:
        device, round_number = int(context.node_config["partition-id"]), int(message.metadata.group_id or 0)
        outcomes = trainer_for(settings, objects).outcomes({device: message.content}, round_number)
        return answer(message, outcomes[device])

    return app
