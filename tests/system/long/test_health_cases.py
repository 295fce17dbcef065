"""Rarer cases of repair, status and fsck."""
import os
import signal
import subprocess
import threading

from harness import Network, wait_until
from stores import copies, entries_of, wipe
from team import Team
from test_fsck import fsck
from workload import KIB, Workload


def test_a_wiped_peer_does_not_say_absent(network):
    """The write is on two peers. One loses its disk; with the third it must not make a quorum."""
    alice, (wiped, keeper, behind) = network.alice, network.peers
    behind.stop()
    work = Workload(network)
    work.change()
    work.mount.unmount()
    wiped.stop()
    keeper.stop()
    wipe(wiped.directory)
    wiped.start()
    behind.start()
    assert "rebuilds it from the other peers" in wiped.process.log()
    assert "too few peers" in alice.fails("mount", work.mount.path)

    keeper.start()
    wiped.process.wait_until(lambda: "caught up" in wiped.process.log(), "it has caught up")
    assert f"caught up: pulled {len(entries_of(keeper))} entries" in wiped.process.log()
    wait_until(lambda: copies(network.peers) == {3}, "the third has repaired itself")
    assert keeper.process.stop(signal.SIGTERM) == 0
    work.check()


def test_files_that_are_being_written_are_sound(network: Network) -> None:
    alice, mount = network.alice, network.alice.mount()
    stop = threading.Event()

    def churn() -> None:
        for turn in range(10000):
            (mount / f"f{turn % 4}").write_bytes(os.urandom(60 * KIB))
            (mount / "brief").write_bytes(b"x")
            (mount / "brief").unlink()
            if stop.is_set():
                return

    writer = threading.Thread(target=churn)
    writer.start()
    try:
        reports = [fsck(alice, mount.path, "--delete-lost") for _ in range(8)]
    finally:
        stop.set()
        writer.join()
    assert [report["problems"] for report in reports] == [[]] * 8


def test_a_revocation_that_a_crash_cut_short_is_pending(network: Network) -> None:
    team = Team(network, large=1)
    bobs, top = team.share(team.bob, "--write"), team.alice.krac("link", team.project)
    # The sweep waits a while for the entry of a name whose creator has just died.
    subprocess.run(["sh", "-c", 'exec 3> "$0"; kill -9 $1', bobs / "ghost", str(bobs.process.pid)])
    with subprocess.Popen(["chmod", "700", team.project], stderr=subprocess.DEVNULL):
        wait_until(lambda: team.bob.run("getfacl", top).returncode, "Bob has lost the top")
        team.home.kill()
    assert "pending work: 1 revocation to finish" in team.alice.krac("status")
