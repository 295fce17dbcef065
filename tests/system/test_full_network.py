"""Peers that have reached their capacity."""
import errno
import os

import pytest

from harness import Network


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
