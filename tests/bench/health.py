#!/usr/bin/python3
"""Measures idle peers and mounts, what discovery adds, status and fsck, and filling a new peer.

Usage: tests/bench/health.py [FILES [MIB]]     By default 5000 small files, and one of 512 MiB.
"""
import os
import re
import statistics
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
from harness import Peer, Scratch  # noqa: E402
from test_discovery import draft, invite_all, start  # noqa: E402

RUNS = 21
IDLE_SECONDS = 60


def median_ms(user, *words):
    times = []
    for _ in range(RUNS):
        started = time.monotonic()
        user.krac(*words)
        times.append(time.monotonic() - started)
    return f"{statistics.median(times) * 1000:.0f} ms"


def resident_mib(process, field="VmRSS"):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return f"{int(re.search(field + ':[^0-9]*([0-9]+)', status)[1]) / 1024:.0f} MiB"


def activity(process):
    """Milliseconds of CPU time, and how often its threads that still live have gone to sleep."""
    ticks = Path(f"/proc/{process.pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13]
    sleeps = sum(int(re.search(r"\nvoluntary_ctxt_switches:\s*([0-9]+)", path.read_text())[1])
                 for path in Path(f"/proc/{process.pid}/task").glob("*/status"))
    return sum(map(int, ticks)) * 1000 // os.sysconf("SC_CLK_TCK"), sleeps


def idle(processes):
    time.sleep(20)
    before = {name: activity(process) for name, process in processes.items()}
    time.sleep(IDLE_SECONDS)
    for name, process in processes.items():
        cpu_ms, sleeps = (now - then for now, then in zip(activity(process), before[name]))
        print(f"{name}, idle for {IDLE_SECONDS} s: {cpu_ms} ms of CPU, {sleeps} wake-ups, "
              f"{resident_mib(process)}", flush=True)


def commands(scratch, name, fixed):
    user = scratch.user(name)
    peers = draft(user, fixed)
    invite_all(user, peers)
    for peer in peers:
        start(peer, peer.address)
    mount = user.mount()
    (mount / "file").write_text("x")
    link = user.krac("link", mount / "file")
    print(f"{fixed} of 3 peers fixed: --version {median_ms(user, '--version')}, "
          f"cat {median_ms(user, 'cat', link)}, status {median_ms(user, 'status')}", flush=True)
    return user, mount, peers


def fsck_seconds(user, path):
    started = time.monotonic()
    user.krac("fsck", path, timeout=3600)
    return time.monotonic() - started


def main(files=5000, mib=512):
    scratch = Scratch()
    try:
        print(f"load {os.getloadavg()[0]:.1f}")
        _, roving_mount, roving = commands(scratch, "bob", fixed=1)
        user, mount, peers = commands(scratch, "alice", fixed=3)
        idle({"a peer": peers[0].process, "a mount": mount.process,
              "a bootstrap peer": roving[0].process, "a discovered peer": roving[2].process,
              "a mount with discovery": roving_mount.process})
        (mount / "small").mkdir()
        for number in range(files):
            (mount / f"small/{number}").write_bytes(os.urandom(1024))
        with open(mount / "large", "wb") as large:
            for _ in range(mib):
                large.write(os.urandom(1024 * 1024))
        print(f"fsck: {files / fsck_seconds(user, mount / 'small'):.0f} files of 1 KiB a second, "
              f"{mib / fsck_seconds(user, mount / 'large'):.0f} MiB/s of a large one", flush=True)
        joiner = Peer(scratch, "joiner")
        joiner.start(*peers[0].options, "--listen", joiner.address)
        user.krac("net", "add", joiner.name, joiner.key, joiner.address, timeout=3600)
        user.krac("net", "remove", peers[0].name, timeout=3600)
        print(f"a new peer fetched all that with {activity(joiner.process)[0]} ms of CPU and "
              f"at most {resident_mib(joiner.process, 'VmHWM')}")
    finally:
        for child in scratch.children:
            child.log = lambda: ""
        scratch.close()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
