"""krac status, with peers that are sound, away, behind and lying."""
from __future__ import annotations

import json
import signal
import sys
from pathlib import Path
from typing import Any

import pytest

from damage import blocks_of, index_of, spoil_block, stopped
from harness import Network, Process, Scratch, User, wait_until
from test_faults_lies import turn_liar
from workload import KIB


def status(user: User, *words: object) -> Any:
    done = user.run("status", "--json", *map(str, words))
    assert done.stdout, done
    report = json.loads(done.stdout)
    assert done.returncode == (report["faults_bearable"] < 0), done
    return report


def states(report: Any) -> list[str]:
    return [peer["state"] for peer in report["peers"]]


def accused(report: Any) -> dict[str, set[str]]:
    found = {peer["name"]: {deed for deed, count in peer["evidence"].items() if count}
             for peer in report["peers"]}
    return {name: deeds for name, deeds in found.items() if deeds}


def test_the_margin_shrinks_as_peers_go_and_nobody_is_accused(network: Network) -> None:
    alice, mount = network.alice, network.alice.mount()
    (mount / "file").write_bytes(bytes(range(256)) * 2 * KIB)
    wait_until(lambda: status(alice)["state"] == "safe", "all have started")
    report = status(alice, mount / "file")
    assert (report["faults_bearable"], states(report)) == (1, ["ok"] * 3)
    assert sorted(report["path"]["holders"]) == ["p0", "p1", "p2"]
    assert report["pending"] == {"roster_change": False, "revocations": 0}
    assert [(item["path"], item["answered"]) for item in report["mounts"]] == [
        (str(mount.path), True)]
    for peer in report["peers"]:
        assert peer["latency_ms"] > 0 and peer["standing"]["used_bytes"] > 512 * KIB
    lines = alice.krac("status").splitlines()
    assert lines[0] == "safe: no peer is faulty, and 1 more fault can be borne"
    assert lines[-1] == "pending work: none"

    network.peers[0].kill()
    (mount / "file").write_text("while p0 is away")
    report = status(alice)
    assert (report["state"], states(report)) == ("at risk", ["down", "ok", "ok"])
    assert "p0: connection refused" in alice.krac("status")
    network.peers[1].kill()
    network.peers[0].start()
    assert (mount / "file").read_text() == "while p0 is away"
    assert not accused(status(alice))

    mount.unmount()
    network.peers[2].kill()
    done = alice.run("status")
    assert done.returncode == 1 and done.stdout.startswith(b"unavailable: ")


@pytest.mark.parametrize("mode, state, deeds", [
    ("garbage", "lying", {"forgeries", "garbled_replies", "rollbacks", "bad_blocks"}),
    ("absence", "rolled back", {"rollbacks"}),
    ("corrupt", None, {"bad_blocks"})])  # a failing disk does the same
def test_what_a_mount_has_caught_is_shown(network: Network, mode: str, state: str | None,
                                          deeds: set[str]) -> None:
    alice, writer = network.alice, network.alice.mount()
    (writer / "big").write_bytes(bytes(range(256)) * 8 * KIB)
    turn_liar(network.peers[0], mode)

    def caught() -> bool:
        reader = alice.mount()
        assert len((reader / "big").read_bytes()) == 2048 * KIB
        (writer / "small").write_text("x")
        return bool(accused(status(alice)))

    wait_until(caught, "the liar is caught")
    network.peers[0].kill()  # so that only the mounts can know
    if state:
        network.peers[0].start()
        wait_until(lambda: states(status(alice))[1:] == ["ok", "ok"], "the others are sound")
    report = status(alice)
    assert list(accused(report)) == ["p0"] and accused(report)["p0"] <= deeds
    assert states(report)[0] == (state or "down") and report["faults_bearable"] == 0


def test_status_needs_a_network_but_no_identity_and_outlasts_a_frozen_mount(
        scratch: Scratch) -> None:
    carol = scratch.user("carol", identity=False)
    assert "network" in carol.fails("status")
    carol.krac("net", "create")
    assert "draft" in carol.fails("status")
    assert carol.json("net", "show")["draft"]

    network, operator = Network(scratch, k=0), scratch.user("operator", identity=False)
    operator.krac("net", "join", network.invite)
    mount = network.alice.mount()
    assert mount.process
    mount.process.send(signal.SIGSTOP)
    report = status(operator)
    assert (report["state"], report["faulty"]) == ("at risk", 0)
    assert [item["answered"] for item in report["mounts"]] == [False]


def test_a_wiped_peer_is_catching_up_and_a_full_one_is_full(scratch: Scratch) -> None:
    network = Network(scratch, k=1, peers=4)
    wiped, full = network.peers[:2]
    wiped.kill()
    for path in wiped.directory.glob("store.db*"):
        path.unlink()
    wiped.start()
    full.restart("--capacity", "100K")
    wait_until(lambda: states(status(network.alice)) == ["catching up", "full", "ok", "ok"],
               "each shows what ails it")
    done = network.alice.run("status")
    assert done.returncode == 1 and b"some files may be out of reach or read-only" in done.stdout
    assert b"pending work: 1 peer to catch up" in done.stdout


def test_damage_that_no_peer_can_mend_is_not_called_safe(scratch: Scratch) -> None:
    network = Network(scratch, peer_options=("--scrub", 1))
    alice, mount = network.alice, network.alice.mount()
    (mount / "file").write_bytes(bytes(range(256)) * KIB)
    index = index_of(alice, mount / "file")
    with stopped(*network.peers):
        block = blocks_of(network.peers[0], index)[0]
        for peer in network.peers:
            spoil_block(peer, block)
    for peer in network.peers:
        wait_until(lambda: "scrubbed" in peer.process.log(), "it has scrubbed")
    report = status(alice)
    assert (report["state"], states(report)) == ("unsafe", ["damaged"] * 3)


def test_writes_that_a_mount_has_not_saved_are_not_called_safe(scratch: Scratch) -> None:
    network = Network(scratch, peer_options=("--capacity", "64M"))
    alice, mount = network.alice, network.alice.mount()
    assert mount.process
    wait_until(lambda: status(alice)["state"] == "safe", "all have started")

    def verdict() -> tuple[str, list[str]]:
        report = status(alice)
        assert report["faults_bearable"] == 1
        assert alice.krac("status").startswith(f"{report['state']}: ")
        return report["state"], [item["writes"] for item in report["mounts"]]

    # Not from this process, whose every child would close the file, and so save it.
    writer = Process(alice, ("-c", f"""import os, signal, time
signal.signal(signal.SIGUSR1, lambda *_: None)
fd = os.open({str(mount / "file")!r}, os.O_RDWR | os.O_CREAT)
os.write(fd, bytes(100000)); os.fsync(fd); os.pwrite(fd, b"edit", 0)
print("written", flush=True); signal.pause()
try:
    while True: os.write(fd, bytes(1 << 20))
except OSError: print("refused", flush=True); time.sleep(60)"""), Path(sys.executable))
    writer.wait_until(lambda: "written" in writer.log(), "it has written")
    assert verdict() == ("safe", ["saved"]) and "1 file to save" in alice.krac("status")
    writer.send(signal.SIGUSR1)
    writer.wait_until(lambda: "refused" in writer.log(), "the peers are full")

    def writes() -> list[str]:
        report = json.loads(alice.run("status", "--json").stdout)
        assert report["state"] != "safe"
        return [item["writes"] for item in report["mounts"]]

    assert writes() == ["unsaved"]
    writer.stop()
    assert writes() == ["lost"]
    alice.krac("sync", "--export", scratch.unique("out"))
    for peer in network.peers:
        peer.restart("--capacity", "1G")
    assert mount.process.stop() == 1
    mount.start()
    wait_until(lambda: json.loads(alice.run("status", "--json").stdout)["state"] == "safe",
               "there is room")
    mount.process.send(signal.SIGSTOP)
    assert verdict() == ("at risk", ["unknown"])
    mount.kill(detach=False)
    assert verdict() == ("at risk", ["unknown"])
