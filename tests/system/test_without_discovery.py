"""A build that has no OpenDHT, as on Debian 13."""
from pathlib import Path

from harness import KRAC, Mount, Network, Peer, Process, Scratch, User, Word

PROGRAM = KRAC.parent / "tests/system/krac-without-discovery"
MISSING = "discovery needs OpenDHT, which this krac was built without"


def run(user: User, *words: Word) -> tuple[int, str]:
    process = Process(user, words, PROGRAM)
    return process.wait(), process.log()


def test_fixed_addresses_need_none(network: Network) -> None:
    mount = Mount(network.alice, network.scratch.unique("mnt"), None, None, True)
    mount.process = Process(network.alice, (*mount.words, "-f"), PROGRAM)
    mount.process.wait_until(mount.mounted, "it is mounted")
    (mount / "file").write_text("text")
    assert network.alice.krac("cat", network.alice.krac("link", mount / "file")) == "text"
    assert "opendht" not in Path(f"/proc/{mount.process.pid}/maps").read_text()


def test_a_peer_must_be_given_its_address(scratch: Scratch, alice: User) -> None:
    alice.krac("net", "create")
    peer = Peer(scratch, "p0")
    refusal = (1, f"krac: give the HOST:PORT of p0: {MISSING}\n")
    assert run(alice, "net", "add", "p0", peer.key) == refusal
    assert run(alice, "net", "add", "p0", peer.key, peer.address)[0] == 0
    assert run(alice, "net", "address", "p0") == refusal
