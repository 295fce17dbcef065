"""More is written than a peer stages for one connection, with no close in between."""
import os
import random
from functools import partial

from trees import MIB, digest, noise
from workload import side_by_side


def staged_drops(network):
    return [peer.name for peer in network.peers if "never committed" in peer.process.log()]


def test_a_file_is_rewritten_in_place_for_as_long_as_one_likes(scratch, network):
    mount, local, dice = network.alice.mount(), scratch.unique("local"), random.Random(0)
    pieces = [noise(MIB + 1000, seed) for seed in range(7)]
    with open(mount / "image", "w+b", buffering=0) as image, open(local, "w+b") as twin:
        for number in range(900):
            offset = dice.randrange(24 * MIB)
            for file in (image, twin):
                if number % 100 == 99:
                    os.ftruncate(file.fileno(), offset)
                os.pwrite(file.fileno(), pieces[number % 7], offset)
    mount.remount()
    assert digest(mount / "image") == digest(local)
    assert not staged_drops(network)


def test_many_large_files_are_overwritten_at_once(network):
    mount, data = network.alice.mount(), noise(90 * MIB)
    paths = [mount / str(number) for number in range(8)]
    for path in paths:
        path.write_text("old")
    side_by_side(*(partial(path.write_bytes, data) for path in paths))
    mount.remount()
    assert all(path.read_bytes() == data for path in paths)
    assert not staged_drops(network)
