"""A client that was away while every peer that it knew was replaced."""
import signal

from harness import Network, Scratch
from test_discovery import start_dhtnode


def test_it_finds_the_new_roster_through_the_bootstrap_node(scratch: Scratch) -> None:
    network, port = Network(scratch), scratch.free_port()
    alice, node = network.alice, start_dhtnode(scratch, port)
    alice.krac("net", "bootstrap", f"127.0.0.1:{port}")
    network.invite.write_text(alice.krac("net", "invite"))
    bob = network.user("bob")
    mount = bob.mount()
    (mount / "file").write_text("still here")
    link = bob.krac("link", mount / "file")
    mount.unmount()
    for number, old in enumerate(list(network.peers)):
        network.add(f"new{number}")
        network.remove(old)
        old.stop()
    assert [peer["name"] for peer in bob.json("net", "show")["peers"]] == ["p0", "p1", "p2"]
    assert bob.krac("cat", link) == "still here"
    assert bob.json("net", "show")["peers"] == alice.json("net", "show")["peers"]
    node.stop(signal.SIGKILL)
