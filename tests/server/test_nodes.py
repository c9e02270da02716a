"""Nodes that are amiss, on the real cohort app."""

import pytest
from flwr.app import Context, RecordDict

from tests import toys
from uavfl.client.app import cohort_app
from uavfl.core.errors import RunError
from uavfl.server.callbacks import Callback
from uavfl.server.config.loading import load_settings
from uavfl.server.grids.inline import InlineGrid
from uavfl.server.loop import train
from uavfl.server.store.folder import RunFolder


class Federation(InlineGrid):
    """Each node has a config and objects of its own."""

    def __init__(self, nodes):
        super().__init__(cohort_app(), len(nodes))
        self.nodes = nodes

    def exchange(self, messages):
        replies = []
        for message in messages:
            cohort, cohorts, given = self.nodes[message.metadata.dst_node_id]
            context = Context(0, 0, {"partition-id": cohort, "num-partitions": cohorts}, RecordDict(), {})
            replies.append(cohort_app(given.copy)(message, context))
        return replies


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([], "Too few nodes: no SuperNode"),
        ([(0, 3, {}), (2, 3, {})], r"Too few nodes: 2 of 3 .* partition-id 1"),
        ([(0, 2, {}), (1, 2, {}), (1, 2, {})], "same cohort .* partition-id=1"),
        ([(0, 2, {}), (1, 3, {})], "num-partitions=3, but other nodes have 2"),
        ([(2, 2, {})], "partition-id < num-partitions"),
        ([(0, 2, {}), (1, 2, {"tests.toys:blobs": toys.other_blobs})], "differs from the server's"),
    ],
)
def test_a_federation_that_is_amiss_ends_in_a_clear_message(tmp_path, nodes, message):
    folder = RunFolder.create(tmp_path, *load_settings(toys.SETTINGS | {"nodes.wait-seconds": 0.2}))
    with pytest.raises(RunError, match=message):
        train(folder, Federation(nodes), {}, Callback())


def test_more_nodes_than_devices_will_do(tmp_path):
    folder = RunFolder.create(tmp_path, *load_settings(toys.SETTINGS))
    train(folder, Federation([(cohort, 8, {}) for cohort in range(8)]), {}, Callback())
    assert [row["devices"] for row in folder.rows()] == [6, 6, 6]
