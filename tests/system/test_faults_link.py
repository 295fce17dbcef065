"""Healthy peers behind a laptop's link: narrow, paused, changed, and gone for a while."""
import os
import random
import signal
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Iterator

import pytest

from harness import TIMEOUT, Network, Scratch, wait_until
from uplink import Uplink
from workload import CACHE_TRUST, side_by_side

KIB = 1024
OPERATION_DEADLINE = 12.0  # seconds
MKDIR_WITH_HANDLERS = """import os, signal, sys
for number in signal.SIGCHLD, signal.SIGWINCH:
    signal.signal(number, lambda *_: None)
os.mkdir(sys.argv[1])"""


@pytest.fixture
def uplink(scratch: Scratch) -> Iterator[Uplink]:
    link = Uplink(scratch)
    yield link
    link.close()


@pytest.fixture
def network(scratch: Scratch, uplink: Uplink) -> Network:
    return Network(scratch, route=uplink.route)


def test_readers_and_writers_share_a_narrow_link(network: Network, uplink: Uplink) -> None:
    mount = network.alice.mount()
    old = {f"old{number}": random.randbytes(192 * KIB) for number in range(8)}
    new = {f"new{number}": random.randbytes(64 * KIB) for number in range(8)}
    for name, data in old.items():
        (mount / name).write_bytes(data)
    mount.remount()

    def read(name: str) -> None:
        assert (mount / name).read_bytes() == old[name]

    uplink.rate, before = 128 * KIB, uplink.down.carried
    side_by_side(*(partial(read, name) for name in old),
                 *(partial((mount / name).write_bytes, data) for name, data in new.items()))
    assert uplink.down.carried - before < 1.3 * sum(map(len, old.values()))
    uplink.rate = 0
    mount.remount()
    assert {name: (mount / name).read_bytes() for name in new} == new


def test_a_call_outlasts_a_sleep_and_a_new_network(network: Network, uplink: Uplink) -> None:
    mount, other = network.alice.mount(), network.alice.mount()
    assert mount.process
    (mount / "file").write_bytes(random.randbytes(512 * KIB))
    uplink.change_network()
    with ThreadPoolExecutor() as pool:
        call = pool.submit((mount / "directory").mkdir)
        time.sleep(0.5)
        mount.process.send(signal.SIGSTOP)
        try:
            # Both lanes of this one are dead too, and it is awake to notice.
            (other / "file").write_bytes(data := random.randbytes(512 * KIB))
            time.sleep(OPERATION_DEADLINE - 3)
        finally:
            mount.process.resume()
        call.result()
    assert (other / "directory").is_dir()
    time.sleep(CACHE_TRUST)
    assert (mount / "file").read_bytes() == data


def test_a_hard_mount_waits_through_an_outage(network: Network, uplink: Uplink) -> None:
    mount, stopped, idle = (network.alice.mount(options="hard") for _ in range(3))
    assert stopped.process and idle.process
    source, late = network.scratch.unique("source"), network.scratch.unique("late")
    source.write_bytes(random.randbytes(3072 * KIB))
    late.mkdir()
    for name in ["a", "b", "c", "d"]:
        (mount / name).mkdir()
    writers = [subprocess.Popen(["sh", "-c", f'exec 3>"$0"; echo; read -r _; exec {command} >&3',
                                 mount / name, source],
                                stdin=subprocess.PIPE, stdout=subprocess.PIPE)
               for name, command in [("a/copy", 'cat "$1"'), ("b/endless", "yes")]]
    for writer in writers:
        assert writer.stdout and writer.stdout.readline()

    uplink.go_offline()
    back_at = time.monotonic() + OPERATION_DEADLINE + 3
    for writer in writers:
        assert writer.stdin
        writer.stdin.close()
    mounting = network.alice.spawn("mount", "-o", "hard", late)
    interrupted = [writers[1], subprocess.Popen(["mkdir", mount / "c/doubtful"])]
    orphan = subprocess.Popen(["mkdir", stopped / "never"], stderr=subprocess.DEVNULL)
    undisturbed = subprocess.Popen([sys.executable, "-c", MKDIR_WITH_HANDLERS, mount / "d/made"])
    time.sleep(3)
    for number in [signal.SIGCHLD, signal.SIGWINCH, signal.SIGSTOP]:
        undisturbed.send_signal(number)
    for program in interrupted:
        assert program.poll() is None
        program.terminate()
    stopped.process.send(signal.SIGTERM)
    # As umount(8) does first.
    assert idle.path.stat().st_mode == stat.S_IFDIR | 0o700 and os.statvfs(idle.path).f_bfree
    idle.unmount()
    assert [program.wait(TIMEOUT) for program in interrupted] == [-signal.SIGTERM] * 2
    assert orphan.wait(TIMEOUT) == 1 and stopped.process.wait() == 0
    wait_until(lambda: time.monotonic() > back_at, "every deadline has passed")
    assert writers[0].poll() is None and mounting.popen.poll() is None

    undisturbed.send_signal(signal.SIGCONT)
    uplink.online = True
    assert writers[0].wait(TIMEOUT) == 0 and mounting.wait() == 0
    assert undisturbed.wait(TIMEOUT) == 0 and (late / "d/made").is_dir()
    assert (late / "a/copy").read_bytes() == source.read_bytes()
    assert sorted(os.listdir(late)) == ["a", "b", "c", "d"]
    mount.unmount()
