"""Peers that stop answering: up to k of them, and more."""
import errno
import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Callable

from harness import Mount, Network, Peer, Scratch, User, Word, wait_until
from workload import CACHE_TRUST, MIB, REPLY_DEADLINE, Workload, side_by_side

FAILURE_DEADLINE = 15.0  # seconds


def pause(peer: Peer) -> None:
    peer.pause()
    status = Path(f"/proc/{peer.process.pid}/status")
    wait_until(lambda: "T (stopped)" in status.read_text(), f"{peer.name} has stopped")


def seconds_taken(action: Callable[[], object]) -> float:
    start = time.monotonic()
    action()
    return time.monotonic() - start


def test_k_stopped_peers_cost_one_deadline_and_not_one_each_time(scratch: Scratch) -> None:
    network = Network(scratch, k=2)
    work = Workload(network)
    work.change()
    for peer in network.peers[:2]:
        pause(peer)
    assert seconds_taken(partial(work.write, "first", 100)) >= REPLY_DEADLINE / 2
    work.change()  # bulk data has connections of its own, and so its own deadline
    times = [seconds_taken(partial(work.write, f"file{number}", size))
             for number, size in enumerate([100, 100, 100, MIB // 3] * 6)]
    # A busy machine may hold up one or two. A deadline would hold up all of one size.
    assert sum(taken >= REPLY_DEADLINE * 0.9 for taken in times) <= 2, times

    # What they have missed does not stop them from taking the place of two others.
    for stopped, other in zip(network.peers[:2], network.peers[2:]):
        stopped.resume()
        other.kill()
    work.check()
    work.mount.unmount()


def assert_fails_in_time(name: str, action: Callable[[], object]) -> None:
    start = time.monotonic()
    try:
        action()
    except OSError as error:
        taken = time.monotonic() - start
        print(f"{name} failed after {taken:.1f} s")
        assert error.errno == errno.EIO and taken < FAILURE_DEADLINE, f"{name}: {error}, {taken} s"
    else:
        raise AssertionError(f"{name} succeeded")


def write_and_sync(fd: int, data: bytes) -> None:
    assert os.write(fd, data) == len(data)
    os.fsync(fd)


class Stream:
    """Writes on, and knows how much the filesystem has taken."""

    def __init__(self, path: Path) -> None:
        self.fd, self.taken = os.open(path, os.O_WRONLY | os.O_CREAT), b""

    def run(self) -> None:
        for _ in range(64):
            data = random.randbytes(MIB)
            self.taken += data[:os.write(self.fd, data)]
        os.fsync(self.fd)


def once_stale(call: Callable[[], object]) -> Callable[[], object]:
    """Until then the cache may answer."""
    return lambda: (time.sleep(CACHE_TRUST * 1.5), call())


def calls_on_names(mount: Mount) -> dict[str, Callable[[], object]]:
    # The kernel lets these through one at a time, as it would those of a parallel build.
    queue = {f"lookup {number}": once_stale((mount / f"d0/absent{number}").stat)
             for number in range(12)}
    return {
        **queue,
        "stat": once_stale((mount / "d0/1").stat),
        "list": once_stale(partial(os.listdir, mount / "d0")),
        "read": once_stale((mount / "d0/5").read_bytes),
        "create": (mount / "a/file").touch,
        "mkdir": (mount / "a/directory").mkdir,
        "rename": partial(os.rename, mount / "b/from", mount / "c/to"),
        "unlink": (mount / "b/doomed").unlink,
        "chmod": partial(os.chmod, mount / "d0/2", 0o600),
        "statfs": partial(os.statvfs, mount.path),
    }


def settle_failed_calls(work: Workload) -> None:
    """Each may have taken effect, but only whole."""
    for name in ["a/file", "b/doomed"]:
        (work.mount / name).unlink(missing_ok=True)
        work.files.pop(name, None)
    if (work.mount / "c/to").exists():
        work.files["c/to"] = work.files.pop("b/from")


class Command:
    """Started early and held back: a child would flush every file that the test has open."""

    def __init__(self, *words: Word) -> None:
        self.popen = subprocess.Popen(
            ["sh", "-c", 'read -r _ && exec "$@"', "sh", *map(str, words)],
            stdin=subprocess.PIPE, bufsize=0)

    def start(self) -> None:
        assert self.popen.stdin
        with self.popen.stdin as stdin:
            stdin.write(b"\n")

    def run(self) -> None:
        self.start()
        assert self.popen.wait(FAILURE_DEADLINE) == 0

    def interrupt(self) -> None:
        self.start()
        time.sleep(0.5)
        assert self.popen.poll() is None, "it was not waiting for the peers"
        self.popen.send_signal(signal.SIGINT)
        # Left alone, it would wait for at least 8 s.
        assert self.popen.wait(5.0) == -signal.SIGINT


def stop_with_unsaved_data(mount: Mount, fd: int, stop: Callable[[], object]) -> None:
    assert mount.process
    assert_fails_in_time("close", partial(os.close, fd))
    stop()
    assert mount.process.popen.wait(FAILURE_DEADLINE) == 1 and not mount.mounted()
    assert "writes to unsaved could not be saved" in mount.process.log()


class Quitters:
    """The mounts of another user, who does not wait for the peers to come back."""

    def __init__(self, user: User) -> None:
        # A shell's background job ignores SIGINT, and would pass that on to these children.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self.idle, self.unmounted, self.interrupted = (user.mount() for _ in range(3))
        (self.idle / "unsaved").write_bytes(b"old")
        self.reader = Command("cat", self.idle / "unsaved")
        self.unmounts = [Command("fusermount3", "-u", mount.path)
                         for mount in (self.idle, self.unmounted)]

    def open(self) -> list[int]:
        return [os.open(mount / "unsaved", os.O_WRONLY | os.O_APPEND)
                for mount in (self.unmounted, self.interrupted)]

    def interrupt_a_reader_and_unmount(self) -> None:
        self.reader.interrupt()
        self.unmounts[0].run()
        assert self.idle.process and self.idle.process.popen.wait(FAILURE_DEADLINE) == 0

    def tasks(self, fds: list[int]) -> list[Callable[[], object]]:
        assert self.interrupted.process
        return [once_stale(self.interrupt_a_reader_and_unmount),
                partial(stop_with_unsaved_data, self.unmounted, fds[0], self.unmounts[1].run),
                partial(stop_with_unsaved_data, self.interrupted, fds[1],
                        partial(self.interrupted.process.send, signal.SIGINT))]


def readable(path: Path, expected: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == expected
    return False


def test_without_a_quorum_calls_fail_in_time_and_nothing_is_lost_unsaid(network: Network) -> None:
    work, witness = Workload(network), network.alice.mount()
    mount = work.mount
    work.change()
    for name in "abc":
        (mount / name).mkdir()
    for name in ["b/from", "b/doomed", "log", "closed"]:
        work.write(name, 100)
    quitters = Quitters(network.user("bob"))
    network.peers[1].kill()
    unsaved, stream = quitters.open(), Stream(mount / "stream")
    unborn, closed, log = (os.open(mount / name, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
                           for name in ["unborn", "closed", "log"])
    write_and_sync(log, b"before\n")
    # These are in the mounts before the quorum goes, so their commits are sent and left in doubt.
    for fd in (log, closed, unborn, *unsaved):
        os.write(fd, b"during\n")
    pause(network.peers[0])

    calls = {**calls_on_names(mount), "fsync": partial(os.fsync, log), "stream": stream.run,
             "close": partial(os.close, closed), "first fsync": partial(os.fsync, unborn)}
    side_by_side(*(partial(assert_fails_in_time, *call) for call in calls.items()),
                 *quitters.tasks(unsaved))
    assert_fails_in_time("second fsync", partial(os.fsync, log))

    # Nobody asks the mount for anything, and yet what it took reaches the peers, once.
    network.peers[0].resume()
    work.files.update(log=work.files["log"] + b"before\nduring\n", unborn=b"during\n",
                      closed=work.files["closed"] + b"during\n", stream=stream.taken)
    for name in ["log", "closed", "unborn", "stream"]:
        wait_until(partial(readable, witness / name, work.files[name]), f"{name} is committed")
    write_and_sync(log, b"after\n")
    work.files["log"] += b"after\n"
    for fd in (log, unborn, stream.fd):
        os.close(fd)
    network.peers[1].start()
    settle_failed_calls(work)
    work.change()
    work.check()
    mount.unmount()
