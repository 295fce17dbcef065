"""Mounts that want one lock take turns, and a waiter that is not there holds nobody up for long."""
import errno
import struct
import subprocess
import sys
from contextlib import closing

import pytest

from harness import TIMEOUT, Network, wait_until
from test_fairness import TwoSites
from test_formats import reader_for
from trees import run
from two_users import Program, asleep

# Those that pass while the far mount's first tries are on their way, and then one for each rival.
TURNS_MAX = 12
FAR_TURNS = 2
WAITER_BIT = 8

# It writes a line to a local log when it asks for the lock, and another when it has it.
LOCKER = """
import fcntl, os, sqlite3, sys, time
way, path, name, log, count = sys.argv[1:]
log = open(log, "a", buffering=1)
file = sqlite3.connect(path, 600, isolation_level=None) if way == "sqlite" else open(path, "r+")

def poll():
    while True:
        try:
            return fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.05)

mode = fcntl.LOCK_SH if way == "readers" and name == "near" else fcntl.LOCK_EX
flock = lambda: fcntl.flock(file, mode), lambda: fcntl.flock(file, fcntl.LOCK_UN)
take, release = {
    "flock": flock, "readers": flock, "polling": (poll, lambda: fcntl.lockf(file, fcntl.LOCK_UN)),
    "sqlite": (lambda: file.executescript("BEGIN IMMEDIATE; INSERT INTO t VALUES(0)"),
               lambda: file.execute("COMMIT"))}[way]
for _ in range(int(count)):
    log.write(f"{name}-asks\\n")
    take()
    log.write(f"{name}-holds\\n")
    time.sleep(0.3)
    release()
    if not os.path.exists(log.name):
        break
"""


@pytest.mark.parametrize("way", ["flock", "polling", "readers", "sqlite"])
def test_a_far_mount_gets_a_lock_within_a_few_turns(scratch, way):
    with closing(TwoSites(scratch)) as sites:
        alice = Network(scratch, route=sites.route).alice
        mounts = [alice.mount()]
        run("sqlite3", mounts[0] / "file", "CREATE TABLE t(a)")
        mounts.append(alice.mount())
        sites.is_far = True
        far, log = alice.mount(), scratch.unique("log")
        log.touch()

        def start(mount, name, count):
            return subprocess.Popen(
                [sys.executable, "-c", LOCKER, way, mount / "file", name, log, str(count)])

        def far_has_had_its_turns():
            waits = log.read_text().split("far-asks")[1:]
            for wait in waits:
                assert wait.partition("far-holds")[0].count("near-holds") <= TURNS_MAX
            return len(waits) == FAR_TURNS and "far-holds" in waits[-1]

        lockers = [start(mount, "near", 10000) for mount in mounts]
        try:
            wait_until(lambda: log.read_text().count("near-holds") > 2, "the near ones are busy")
            lockers.append(start(far, "far", FAR_TURNS))
            wait_until(far_has_had_its_turns, "the far mount has had its turns")
        finally:
            log.unlink()
            codes = [locker.wait(TIMEOUT) for locker in lockers]
        assert codes == [0, 0, 0]
        for mount in (*mounts, far):
            mount.unmount()


class Rivals:
    """A program that has a file open, and another mount of that file."""

    def __init__(self, network):
        self.here = network.alice.mount()
        (self.here / "file").write_text("x")
        self.there = network.alice.mount()
        self.reader = reader_for(network.alice, network)
        self.holder = Program(self.here.path)
        self.holder.does("from fcntl import *; file = open('file', 'r+')")

    def waiter_count(self):
        table = self.reader.well_known("krac home salt").child("file").locks
        return sum(bool(bits & WAITER_BIT) for bits, in struct.iter_unpack("36xB16x", table))

    def try_there(self):
        return subprocess.run(["flock", "--nonblock", self.there / "file", "true"]).returncode


@pytest.fixture
def rivals(network):
    rivals = Rivals(network)
    yield rivals
    rivals.holder.end()


def test_only_a_second_refusal_queues_and_a_waiter_that_left_refuses_nobody(rivals):
    rivals.holder.does("flock(file, LOCK_EX)")
    for waiter_count in (0, 1, 1):
        assert rivals.try_there() == 1
        assert rivals.waiter_count() == waiter_count
    rivals.holder.does("flock(file, LOCK_UN); flock(file, LOCK_EX | LOCK_NB)")
    assert rivals.waiter_count() == 0


def test_a_holder_converts_its_lock_ahead_of_a_waiter(rivals):
    rivals.holder.does("lockf(file, LOCK_SH)")
    waiter = subprocess.Popen([sys.executable, "-c", "import fcntl; file = open('file', 'r+');"
                               "fcntl.lockf(file, fcntl.LOCK_EX)"], cwd=rivals.there.path)
    wait_until(rivals.waiter_count, "it has queued")
    rivals.holder.does("lockf(file, LOCK_EX); lockf(file, LOCK_SH | LOCK_NB)")
    assert waiter.poll() is None and rivals.waiter_count() == 1
    rivals.holder.does("lockf(file, LOCK_UN)")
    assert waiter.wait(TIMEOUT) == 0
    assert rivals.waiter_count() == 0


def test_a_place_in_the_queue_does_not_pass_for_a_lock(rivals):
    other = Program(rivals.there.path)
    other.does("from fcntl import *; file = open('file', 'r+'); lockf(file, LOCK_EX)")
    rivals.holder.does("flock(file, LOCK_EX)")
    for _ in range(2):
        assert rivals.holder.errno_of("lockf(file, LOCK_EX | LOCK_NB)") == errno.EAGAIN
    with asleep(rivals.here):
        other.does("flock(file, LOCK_EX)")
        assert rivals.waiter_count() == 1
    assert rivals.holder.errno_of("os.mkdir('late')") == errno.EIO
    other.end()
