"""A peer whose name comes to stand for other addresses."""
import socket
from pathlib import Path

from harness import KRAC, OWN_MOUNTS, Peer, Process, wait_until

WITH_OWN_HOSTS = """mount --bind hosts /etc/hosts
    mount --bind nsswitch /etc/nsswitch.conf
    exec "$@" """


def test_a_peer_follows_its_name(scratch):
    alice, peer = scratch.user("alice"), Peer(scratch, "p0")
    alice.krac("net", "create", "-k", 0)
    alice.krac("net", "add", peer.name, peer.key, f"store.test:{peer.port}")
    (scratch.path / "invite").write_text(alice.krac("net", "invite"))
    (scratch.path / "nsswitch").write_text("hosts: files\n")

    def point_at(*hosts: str) -> None:
        (scratch.path / "hosts").write_text("".join(f"{host} store.test\n" for host in hosts))

    def answers(host: str) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((host, peer.port)) == 0

    point_at("127.0.0.2")
    words = (*OWN_MOUNTS[1:], "sh", "-ec", WITH_OWN_HOSTS, "sh",
             KRAC, "peer", "run", peer.directory, "--join", "invite")
    process = Process(peer.operator, words, Path(OWN_MOUNTS[0]))
    process.wait_until(lambda: answers("127.0.0.2"), "the peer listens")
    point_at("127.0.0.3")
    wait_until(lambda: answers("127.0.0.3") and not answers("127.0.0.2"), "the peer has moved")

    assert process.stop() == 0
    assert process.log().count("now listening") == 1
