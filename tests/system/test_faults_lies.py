"""Peers that lie, on purpose or because their store is old."""
import errno
import shutil
import time
from pathlib import Path

import pytest

from harness import KRAC, Network, Peer, Process, Scratch, listening
from workload import CACHE_TRUST, Workload

LIAR = KRAC.parent / "tests" / "system" / "liar"


def turn_liar(peer: Peer, mode: str) -> None:
    peer.stop()
    peer.process = Process(peer.operator, (peer.directory, mode), LIAR)
    peer.process.wait_until(lambda: listening(peer.port), f"{peer.name} listens")


def lies(peer: Peer) -> int:
    assert peer.process.popen.poll() is None, peer.process.log()
    return peer.process.log().count("lied about")


def check_until_lied_to(work: Workload, liars: list[Peer]) -> None:
    """A reader picks the peer for each block at random, so one pass may miss a liar."""
    for _ in range(20):
        work.check()
        if all(map(lies, liars)):
            return
    raise AssertionError("some liar never had the chance to lie")


@pytest.mark.parametrize("mode", ["rollback", "absence", "forget", "corrupt", "refuse", "garbage",
                                  "stall"])
def test_one_liar_among_three_changes_nothing(network: Network, mode: str) -> None:
    work = Workload(network)
    work.change()
    turn_liar(network.peers[0], mode)
    if mode == "rollback":
        work.check()  # shows it the versions to go back to
    work.change()
    work.change()
    check_until_lied_to(work, network.peers[:1])
    work.mount.unmount()


def test_two_liars_among_five_change_nothing(scratch: Scratch) -> None:
    network = Network(scratch, k=2)
    work = Workload(network)
    work.change()
    for peer in network.peers[:2]:
        turn_liar(peer, "forget")  # so both vouch for the same old versions
    work.change()
    check_until_lied_to(work, network.peers[:2])
    work.mount.unmount()


def test_when_every_peer_corrupts_blocks_reads_fail(network: Network) -> None:
    work = Workload(network)
    work.change()
    for peer in network.peers:
        turn_liar(peer, "corrupt")
    fresh = network.alice.mount()
    with pytest.raises(OSError) as caught:
        (fresh / "d0/5").read_bytes()
    assert caught.value.errno == errno.EIO
    assert all(map(lies, network.peers))


def back_up(peer: Peer) -> None:
    peer.stop()
    shutil.copytree(peer.directory, f"{peer.directory}.old")
    peer.start()


def restore(*peers: Peer) -> None:
    for peer in peers:
        peer.stop()
    for peer in peers:
        shutil.rmtree(peer.directory)
        shutil.copytree(f"{peer.directory}.old", peer.directory)
        peer.start()


def stored_bytes(directory: Path | str) -> int:
    return sum(path.stat().st_size for path in Path(directory, "blocks").iterdir())


def test_a_peer_restored_from_an_old_copy_is_outvoted_and_catches_up(network: Network) -> None:
    work = Workload(network)
    work.change()
    old, other = network.peers[:2]
    back_up(old)
    work.change()
    # Not of the restored peer, which may have caught up by the time that it is measured.
    assert stored_bytes(f"{old.directory}.old") < stored_bytes(other.directory)
    restore(old)
    work.check()
    work.change()

    # Now every quorum needs its vote, for which it must first learn what it has lost.
    restore(old)
    other.kill()
    work.check()
    work.change()
    work.check()
    work.mount.unmount()


def test_when_every_peer_is_restored_a_mount_refuses_to_go_back(network: Network) -> None:
    work = Workload(network)
    work.write("file", 100)
    stale = work.files["file"]
    for peer in network.peers:
        back_up(peer)
    work.write("file", 200)
    restore(*network.peers)
    assert (network.alice.mount() / "file").read_bytes() == stale

    # The mount that has seen the newer version keeps it, and gives it back to the peers.
    time.sleep(CACHE_TRUST)
    assert (work.mount / "file").read_bytes() == work.files["file"]
    work.check()
