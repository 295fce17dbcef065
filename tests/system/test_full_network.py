"""Peers that have reached their capacity."""
import errno
import os
from contextlib import suppress

import pytest

from harness import Network, Peer, wait_until
from workload import KIB, MIB


def disk_use(peer: Peer) -> int:
    """Without SQLite's log, which has a bound of its own."""
    used = 0
    for path in [peer.directory / "store.db", *(peer.directory / "blocks").iterdir()]:
        with suppress(FileNotFoundError):
            used += path.stat().st_blocks * 512
    return used


def test_deleting_works_on_a_full_network(scratch):
    network = Network(scratch, peer_options=("--capacity", "3M", "--grace", 1))
    mount = network.alice.mount()
    names = [f"{number:0200}" for number in range(80)]
    for name in names:
        (mount / name).touch()
    with pytest.raises(OSError) as failure:
        for number in range(200):
            (mount / f"big{number}").write_bytes(os.urandom(100000 if number < 15 else 17000))
    assert failure.value.errno == errno.ENOSPC
    for peer in network.peers:
        peer.restart("--capacity", "1M")
    for name in os.listdir(mount.path):
        (mount / name).unlink()
    assert not os.listdir(mount.path)


@pytest.mark.parametrize("roomy_peers", [0, 1])
def test_files_that_exist_cannot_outgrow_the_capacity(scratch, roomy_peers):
    network = Network(scratch, peer_options=("--capacity", "2M"))
    for peer in network.peers[:roomy_peers]:
        peer.restart("--capacity", "1G")
    network.user("bob")
    mount = network.alice.mount()
    paths = [mount / f"f{number}" for number in range(100)]
    for path in paths:
        path.write_bytes(b"old")
    network.alice.krac("share", paths[0], "bob")
    with pytest.raises(OSError) as failure:
        for path in paths:
            os.setxattr(path, "user.filler", os.urandom(60 * KIB))
    assert failure.value.errno == errno.ENOSPC

    refused = path
    assert refused.read_bytes() == b"old"
    refused.chmod(0o600)
    network.alice.krac("rekey", "--revoke", "bob", paths[0])
    for path in paths:
        path.unlink()

    def has_room() -> bool:
        with suppress(OSError):
            return (mount / "new").write_bytes(os.urandom(500 * KIB)) > 0
        return False

    wait_until(has_room, "deleting has made room")


def test_replaced_blocks_make_way_for_a_rewrite(scratch):
    network = Network(scratch, peer_options=("--capacity", "16M"))
    mount = network.alice.mount()
    data = os.urandom(4 * MIB)
    with open(mount / "image", "wb", buffering=0) as file:
        for _ in range(20):
            os.pwrite(file.fileno(), data, 0)
            os.fsync(file.fileno())
    wait_until(lambda: all(disk_use(peer) < 20 * MIB for peer in network.peers),
               "the peers have let replaced blocks go")
    mount.remount()
    assert (mount / "image").read_bytes() == data
