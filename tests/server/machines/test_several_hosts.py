"""A SuperLink with two SuperNodes, each on a host of its own."""

import shutil

import pytest


@pytest.fixture(scope="module")
def server(hosts, documented):
    server = hosts[0]
    server.run(documented("federation keys"), SERVER=server.address)
    server.start(documented("flower-superlink")).wait_to_say("Uvicorn running")
    server.run(documented("supernode register"))
    return server


def hand_over(server, host, *names):
    (host.checkout / "federation").mkdir(exist_ok=True)
    for name in names:
        shutil.copy(server.checkout / "federation" / name, host.checkout / "federation")


def test_two_nodes_train_over_tls_to_the_inline_numbers(server, hosts, documented, results, inline):
    for number, host in enumerate(hosts[1:]):
        hand_over(server, host, "ca.crt", f"node-{number}.key")
        host.start(documented("flower-supernode"), SERVER=server.address, N=str(number))

    output = server.run(documented("out='runs/federation'"))

    assert results(server, "federation").metrics() == inline.metrics(), output
    assert results(server, "federation").model() == inline.model()


def test_an_unregistered_key_is_turned_away(server, hosts, documented):
    stranger = hosts[2]
    hand_over(server, stranger, "ca.crt")
    stranger.run("scripts/federation keys --host elsewhere --dir own")
    command = documented("flower-supernode").replace("federation/node", "own/node") + " --port 9095"

    output = stranger.run(command, status=1, SERVER=server.address, N="0")

    assert "Failed to activate SuperNode" in output
