"""krac fsck against stores that have been harmed."""
from __future__ import annotations

import errno
import json
import os
from pathlib import Path
from typing import Any

import pytest

from damage import blocks_of, forget, index_of, spoil_at, spoil_block, spoil_record, stopped
from harness import Network, User
from stores import query
from test_faults_lies import turn_liar
from workload import KIB, assert_same, read_tree


def fsck(user: User, path: object, *options: str) -> Any:
    done = user.run("fsck", *options, "--json", str(path))
    assert done.stdout, done
    report = json.loads(done.stdout)
    assert done.returncode == (0 if report["sound"] else 1), done
    return report


def states(report: Any, root: Path) -> dict[str, str]:
    return {os.path.relpath(item["path"], root): item["state"] for item in report["problems"]}


def flaws(problem: Any) -> dict[str, str]:
    return {copy["peer"]: copy["state"] for copy in problem["copies"] if copy["state"] != "sound"}


def fill(root: Path, sizes: dict[str, int]) -> dict[str, bytes]:
    files = {name: os.urandom(size) for name, size in sizes.items()}
    for name, data in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_bytes(data)
    return files


def test_bad_blocks_are_named_by_path_and_repaired_from_whoever_has_each(network: Network) -> None:
    alice, mount = network.alice, network.alice.mount()
    files = fill(mount.path, {"small": 10, "d/big": 1000 * KIB, "d/other": 100 * KIB})
    (mount / "link").symlink_to("small")
    report = fsck(alice, mount.path)
    assert (report["sound"], report["files"], report["problems"]) == (True, 6, [])
    assert report["block_bytes"] > 1100 * KIB
    (mount / "link").unlink()

    index = index_of(alice, mount / "d/big")
    # The peers keep running: a restart would bring on a scrub, which mends the same harm.
    places = [dict(query(peer.directory, "SELECT hash, position FROM blocks WHERE position IS NOT "
                                         f"NULL AND entry = x'{index.hex()}'"))
              for peer in network.peers]
    leaves = list(places[0])
    # No peer keeps the whole file, and one block is left on one peer only.
    for peer, leaf in ((0, 0), (1, 1), (2, 2), (1, 0)):
        spoil_at(network.peers[peer], places[peer][leaves[leaf]])
    done = alice.run("fsck", mount.path)
    assert done.returncode == 1 and b"--repair" in done.stderr
    assert f"damaged   {mount.path}/d/big: ".encode() in done.stdout
    assert b"p1 has missing or corrupt blocks (2 of 33)" in done.stdout
    assert b"other" not in done.stdout and fsck(alice, mount / "d/other")["sound"]
    repair = fsck(alice, mount.path, "--repair")
    assert repair["sound"] and states(repair, mount.path) == {"d/big": "repaired"}
    assert fsck(alice, alice.krac("link", mount / "d"))["counts"]["sound"] == 3
    assert_same(read_tree(alice.mount().path), files)


def test_a_peer_that_is_down_fails_the_check_and_condemns_nothing(network: Network) -> None:
    alice, mount = network.alice, network.alice.mount()
    files = fill(mount.path, {"last": 100 * KIB, "fine": 1})
    index = index_of(alice, mount / "last")
    for peer in network.peers:
        peer.stop()
    for peer in network.peers[:2]:
        spoil_block(peer, blocks_of(network.peers[2], index)[0])
    for peer in network.peers[:2]:
        peer.start()
    report = fsck(alice, mount.path, "--delete-lost")
    assert states(report, mount.path) == {"last": "damaged"}
    assert [(item["peer"], item["files"]) for item in report["unchecked"]] == [("p2", 3)]
    assert not fsck(alice, mount / "fine")["sound"]
    network.peers[2].start()
    assert fsck(alice, mount.path, "--repair")["sound"]
    assert_same(read_tree(mount.path), files)


def test_missing_and_damaged_records_are_repaired(network: Network) -> None:
    alice, mount = network.alice, network.alice.mount()
    files = fill(mount.path, {"absent": 200 * KIB, "spoilt": 100, "twice": 100})
    indexes = {name: index_of(alice, mount / name) for name in files}
    with stopped(*network.peers):
        forget(network.peers[0], indexes["absent"])
        spoil_record(network.peers[1], indexes["spoilt"])
        for peer in network.peers[1:]:
            spoil_record(peer, indexes["twice"])
    # The peers may have been quicker; either way all must be sound afterwards.
    assert set(states(fsck(alice, mount.path, "--repair"), mount.path).values()) <= {"repaired"}
    assert fsck(alice, mount.path)["counts"]["sound"] == 4
    assert_same(read_tree(alice.mount().path), files)


@pytest.mark.parametrize("mode, flaw", [("absence", "absent"), ("corrupt", "bad_blocks")])
def test_a_liar_is_not_taken_for_repaired(network: Network, mode: str, flaw: str) -> None:
    alice, mount = network.alice, network.alice.mount()
    fill(mount.path, {"file": 100 * KIB})
    turn_liar(network.peers[0], mode)
    (problem,) = fsck(alice, alice.krac("link", mount / "file"), "--delete-lost")["problems"]
    assert (problem["state"], flaws(problem)) == ("damaged", {"p0": flaw})


def test_what_is_lost_can_be_given_up_and_the_rest_stays(network: Network) -> None:
    alice, mount = network.alice, network.alice.mount()
    odd = os.fsdecode(b"odd\xff\n")
    lost = {"holed": 100 * KIB, "removed": 100 * KIB, "gone": 5, "spoilt": 5, odd: 5, "dir/in": 5}
    kept = fill(mount.path, {"keep": 100 * KIB, "sub/keep": 5})
    fill(mount.path, lost)
    paged = fill(mount.path, {f"paged/{number:03}{'x' * 240}": 1 for number in range(60)})
    indexes = {name: index_of(alice, mount / name) for name in [*lost, "dir", "paged"]}
    with stopped(*network.peers):
        blocks = [blocks_of(network.peers[0], indexes["holed"])[0],
                  blocks_of(network.peers[0], indexes["removed"], height=1)[0],
                  blocks_of(network.peers[0], indexes["paged"])[0]]
        for peer in network.peers:
            for block in blocks:
                spoil_block(peer, block)
            for name in ("gone", odd, "dir"):
                forget(peer, indexes[name])
            spoil_record(peer, indexes["spoilt"])
    mount.remount()
    with pytest.raises(OSError) as caught:
        (mount / "holed").read_bytes()
    assert caught.value.errno == errno.EIO
    (mount / "removed").unlink()

    done = alice.run("fsck", "--repair", mount.path)
    assert done.returncode == 1 and b"--delete-lost" in done.stderr
    named = {line.split(": ")[0].split("/")[-1] for line in done.stdout.decode().splitlines()[:-1]}
    assert named == {"holed", "gone", "spoilt", "odd\\xff\\x0a", "dir", "paged"}
    assert states(fsck(alice, mount / "spoilt"), mount.path) == {"spoilt": "lost"}

    report = fsck(alice, mount.path, "--delete-lost")
    assert report["sound"] and (report["counts"]["deleted"], report["counts"]["salvaged"]) == (5, 1)
    assert os.fsencode(mount / odd).hex() in [item.get("path_hex") for item in report["problems"]]
    left = read_tree(mount.path)
    survivors = {name: data for name, data in paged.items() if name in left}
    assert 0 < len(survivors) < len(paged)
    assert_same(left, {**kept, **survivors})
    assert fsck(alice, mount.path)["sound"]
    for name in survivors:
        (mount / name).unlink()
    (mount / "paged").rmdir()


def test_unreadable_files_are_checked_and_closed_directories_are_named(network: Network) -> None:
    alice, bob, mount = network.alice, network.user("bob"), network.alice.mount()
    (mount / "top").mkdir()
    fill(mount / "top", {"secret": 100 * KIB, "closed/file": 1})
    (mount / "top/secret").chmod(0o600)
    (mount / "top/closed").chmod(0o700)
    alice.krac("setfacl", "-m", "u:bob:rx", mount / "top")
    report = fsck(bob, alice.krac("link", mount / "top"))
    assert states(report, Path(".")) == {"closed": "unlisted"}
    assert not report["sound"] and report["block_bytes"] > 100 * KIB
    assert "not on a kracfs mount" in alice.fails("fsck", network.scratch.path)
    assert "No such file" in alice.fails("fsck", mount / "nothing")
