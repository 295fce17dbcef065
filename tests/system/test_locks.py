"""A lock lasts while its mount is in touch, and a program that has lost one changes nothing."""
import errno
import fcntl
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from glob import glob

import pytest

from harness import TIMEOUT, Network, wait_until
from trees import MIB, errno_of, noise, run
from two_users import Folder, Program, asleep, contents, exported, let_caches_expire, write
from uplink import Uplink

LEASE = 10.0  # seconds


@pytest.fixture
def folder(network):
    return Folder(network)


class Shell:
    """A program of its own, which is told what to do a line at a time."""

    def __init__(self, directory):
        self.popen = subprocess.Popen(["bash"], cwd=directory, text=True, stdin=subprocess.PIPE,
                                      stdout=subprocess.PIPE, stderr=subprocess.STDOUT)

    def says(self, line):
        """Its output, which ends with the exit code."""
        print(f"{line}\necho \"exit $?\"", file=self.popen.stdin, flush=True)
        output = ""
        for text in self.popen.stdout:
            output += text
            if text.startswith("exit "):
                break
        return output.strip()

    def does(self, line):
        assert self.says(line) == "exit 0"

    def close(self):
        self.popen.communicate(timeout=TIMEOUT)


@pytest.mark.parametrize("begin", ["BEGIN EXCLUSIVE", "BEGIN IMMEDIATE"])
def test_a_sleeper_leaves_no_journal_to_roll_back_the_next_writer(folder, begin):
    write(folder.here / "db", b"")
    mine = sqlite3.connect(folder.here / "db", isolation_level=None)
    mine.executescript(f"CREATE TABLE t(who); {begin}")
    if begin == "BEGIN IMMEDIATE":
        mine.execute("INSERT INTO t VALUES('alice')")  # the journal is begun, and not synced
    with asleep(folder.alices):
        with closing(sqlite3.connect(folder.there / "db", TIMEOUT, isolation_level=None)) as his:
            for _ in range(5):
                his.execute("INSERT INTO t VALUES('bob')")
    with pytest.raises(sqlite3.OperationalError):
        mine.execute("INSERT INTO t VALUES('alice')")
        mine.execute("COMMIT")
    mine.close()
    folder.alice.run("sync", folder.here)
    let_caches_expire()
    for top in (folder.there, folder.here):
        assert run("sqlite3", top / "db", "SELECT who FROM t") == "bob\n" * 5
    assert os.listdir(folder.there) == ["db"]


def test_a_lapsed_lock_stops_its_whole_program_and_no_other(scratch, folder):
    (folder.here / "deep").mkdir()
    for name in ("lock", "other-lock", "deep/state", "open"):
        write(folder.here / name, b"before")
    holder, bystander, unchallenged = (Shell(folder.here) for _ in range(3))
    holder.does("exec 9<> lock; flock 9")
    unchallenged.does("exec 9<> other-lock; flock 9")
    script = ("import os, sys; fd = os.open('open', os.O_RDWR); os.write(fd, b'unsent');"
              "open(sys.argv[1], 'w').close(); open(sys.argv[2]).read()")
    written, release = scratch.unique("written"), scratch.unique("release")
    os.mkfifo(release)
    holder.does(f'{sys.executable} -c "{script}" {written} {release} &')
    wait_until(written.exists, "a child has written")

    with asleep(folder.alices):
        run("flock", folder.there / "lock", "sh", "-c", "echo bob > deep/state", cwd=folder.there)
    release.write_text("")
    for change in ("echo alice > deep/state", "echo alice | tee -a deep/state > /dev/null",
                   "rm deep/state", "mv deep/state moved", "mkdir new", "touch deep/state",
                   "ln deep/state linked", "chmod 600 deep/state", "truncate -s 0 deep/state",
                   "setfattr -n user.a -v b deep/state", "fallocate -l 9999 deep/state"):
        assert "Input/output error" in holder.says(change), change
    assert holder.says("cat deep/state") == "bob\nexit 0"
    bystander.does("echo free > bystander")
    unchallenged.does("echo kept > unchallenged")
    holder.does("wait; exec 9>&-")
    wait_until(lambda: holder.says("echo again > again") == "exit 0", "it has let go")
    for shell in (holder, bystander, unchallenged):
        shell.close()

    let_caches_expire()
    assert contents(folder.there) == {
        "lock": b"before", "other-lock": b"before", "deep/state": b"bob\n", "open": b"before",
        "bystander": b"free\n", "unchallenged": b"kept\n", "again": b"again\n"}
    assert exported(folder.alice, scratch.unique("out"))["open.conflict"] == b"unsent"


def test_a_daemon_that_inherited_a_lock_is_stopped_too(scratch, folder):
    write(folder.here / "lock", b"")
    go, said = scratch.unique("go"), scratch.unique("said")
    os.mkfifo(go)
    run("bash", "-c", f"exec 9<> lock; flock 9; (cat {go}; mkdir late; echo $? > {said}) "
        "< /dev/null &> /dev/null &", cwd=folder.here)
    with asleep(folder.alices):
        run("flock", folder.there / "lock", "true")
    go.write_text("")
    wait_until(lambda: said.exists() and said.read_text(), "it has tried")
    (folder.here / "unrelated").mkdir()
    assert sorted(os.listdir(folder.here)) == ["lock", "unrelated"]


def mount_with_clock(user, link, offset):
    libraries = glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    assert libraries, "install faketime"
    usual = user.environment
    # A sanitizer's runtime wants to be loaded first.
    user.environment = {**usual, "LD_PRELOAD": libraries[0], "FAKETIME": offset,
                        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
                        "ASAN_OPTIONS": usual.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"}
    try:
        return user.mount(link)
    finally:
        user.environment = usual


def test_no_wrong_clock_takes_a_live_lock_or_keeps_a_dead_one(folder):
    fast, slow = (mount_with_clock(folder.bob, folder.link, offset) for offset in ("+3d", "-3d"))
    write(folder.here / "lock", b"")
    assert (fast / "lock").exists()
    (fast / "stamp").touch()
    assert (fast / "stamp").stat().st_mtime > time.time() + 24 * 3600
    with open(slow / "lock", "r+b", buffering=0) as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        for top in (fast.path, folder.here):
            with open(top / "lock", "rb") as file:
                assert errno_of(fcntl.flock, file, fcntl.LOCK_EX | fcntl.LOCK_NB) == errno.EAGAIN
        slow.kill()
        with suppress(OSError):
            held.close()
    # This mount has never seen the lock, and is told the truth at its first try.
    run("flock", "--nonblock", folder.there / "lock", "true")


def test_a_lock_outlasts_an_upload_that_holds_its_file(scratch):
    uplink = Uplink(scratch)
    with closing(uplink):
        folder = Folder(Network(scratch, route=uplink.route))
        data = noise(MIB)
        with open(folder.here / "file", "wb", buffering=0) as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            let_caches_expire()
            rival = subprocess.Popen(["flock", folder.there / "file", "true"])
            uplink.rate = int(3 * len(data) / (LEASE + 3))
            held.write(data)
            os.fsync(held.fileno())
            assert rival.poll() is None
            uplink.rate = 0
        assert rival.wait(TIMEOUT) == 0
        assert (folder.there / "file").read_bytes() == data


def test_a_waiter_gets_a_real_error_when_the_mount_ends(folder):
    write(folder.here / "lock", b"")
    with open(folder.here / "lock", "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        waiter = subprocess.Popen(["flock", folder.there / "lock", "true"], stderr=subprocess.PIPE)
        wait_until(lambda: any(
            os.readlink(path).endswith("/lock") for path in glob(f"/proc/{waiter.pid}/fd/*")),
            "it has opened the file")
        time.sleep(0.5)
        folder.bobs.process.stop(signal.SIGTERM)
        # The kernel answers for a request that the mount has had no time to.
        assert waiter.communicate(timeout=TIMEOUT)[1].decode().strip().endswith(
            (os.strerror(errno.EIO), os.strerror(errno.ECONNABORTED)))


def test_a_sleeper_does_not_read_on_into_the_next_holders_bytes(folder):
    write(folder.here / "file", bytes(2 * MIB))
    reader = Program(folder.here)
    reader.does("import fcntl; fd = os.open('file', os.O_RDONLY); fcntl.flock(fd, fcntl.LOCK_SH)")
    reader.does("os.pread(fd, 1, 0)")
    with asleep(folder.alices):
        run("flock", "file", "sh", "-c", "yes | head -c 2M 1<> file", cwd=folder.there)
    assert reader.errno_of(f"os.pread(fd, 1, {MIB})") == errno.EIO
    reader.does("os.close(fd); assert open('file', 'rb').read(2) == b'y\\n'")
    reader.end()


def test_a_chmod_that_was_on_its_way_does_not_outlive_the_lock(scratch):
    with closing(Uplink(scratch)) as uplink:
        folder = Folder(Network(scratch, route=uplink.route))
        write(folder.here / "lock", b"")
        write(folder.alices / "file", b"")
        mode = (folder.alices / "file").stat().st_mode
        holder = Shell(folder.alices.path)
        holder.does("exec 9<> folder/lock; flock 9; cat file")
        uplink.change_network()
        holder.does("chmod u+x file 2> /dev/null &")
        time.sleep(0.5)
        with asleep(folder.alices):
            run("flock", folder.there / "lock", "true")
        outcome = holder.says("wait $!")
        holder.close()
        let_caches_expire()
        assert (outcome, (folder.alices / "file").stat().st_mode) == ("exit 1", mode)
