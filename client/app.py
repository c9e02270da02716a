"""The ClientApp of a SuperNode, which hosts a cohort of devices."""

from collections.abc import Callable

from flwr.app import ConfigRecord, Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp

from uavfl.client.compute import gpu_warning
from uavfl.client.device import trainer_for
from uavfl.client.messages import pack_cohort, unpack_cohort
from uavfl.client.replies import FAILED
from uavfl.client.settings import ClientSettings
from uavfl.core.errors import InputError
from uavfl.core.paths import absolute
from uavfl.core.plugins import Objects, describe


def cohort_app(objects: Callable[[], Objects] = dict) -> ClientApp:
    """Return a node's ClientApp. `objects` fetches the objects that were passed in from Python."""
    app = ClientApp()

    @app.query()
    def greet(message: Message, context: Context) -> Message:
        """Say which cohort this node hosts, and what keeps it from training, if anything does."""
        try:
            greeting = ConfigRecord({**_claim(context), "fault": ""})
            settings = _settings(message, context)
            trainer_for(settings, objects())
            greeting["warning"] = gpu_warning(settings.train.use_gpu)
        except InputError as error:
            greeting = ConfigRecord({"fault": describe(error)})
        return Message(RecordDict({"greeting": greeting}), reply_to=message)

    @app.train()
    def train_cohort(message: Message, context: Context) -> Message:
        contents = unpack_cohort(message.content)
        try:
            trainer = trainer_for(_settings(message, context), objects())
            outcomes = trainer.outcomes(contents, int(message.metadata.group_id))
        except InputError as error:
            outcomes = dict.fromkeys(contents, Error(FAILED, describe(error)))
        return Message(pack_cohort(outcomes), reply_to=message)

    return app


def _settings(message: Message, context: Context) -> ClientSettings:
    settings = ClientSettings.model_validate_json(str(message.content["settings"]["json"]))
    if folder := context.node_config.get("data-dir"):
        data = settings.data.model_copy(update={"dir": str(absolute(str(folder)))})
        return settings.model_copy(update={"data": data})
    return settings


def _claim(context: Context) -> dict[str, int]:
    cohort, cohorts = (context.node_config.get(key) for key in ("partition-id", "num-partitions"))
    if not (isinstance(cohort, int) and isinstance(cohorts, int) and 0 <= cohort < cohorts):
        raise InputError(
            f"Its --node-config needs whole numbers with 0 ≤ partition-id < num-partitions, "
            f"not partition-id={cohort!r} and num-partitions={cohorts!r}."
        )
    return {"cohort": cohort, "cohorts": cohorts}


app = cohort_app()
