#!/usr/bin/python3
"""Measures what discovery adds to a command and a peer, and how long status and fsck take.

Usage: tests/bench/health.py [FILES [MIB]]     By default 5000 small files, and one of 512 MiB.
"""
import os
import re
import statistics
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
from harness import Scratch  # noqa: E402
from test_discovery import draft, invite_all, start  # noqa: E402

RUNS = 51


def median_ms(user, *words):
    times = []
    for _ in range(RUNS):
        started = time.monotonic()
        user.krac(*words)
        times.append(time.monotonic() - started)
    return f"{statistics.median(times) * 1000:.0f} ms"


def resident_mib(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return f"{int(re.search(r'VmRSS:[^0-9]*([0-9]+)', status)[1]) / 1024:.0f} MiB"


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
          f"cat {median_ms(user, 'cat', link)}, status {median_ms(user, 'status')}, "
          f"a peer's memory {resident_mib(peers[2].process)}", flush=True)
    return user, mount


def fsck_seconds(user, path):
    started = time.monotonic()
    user.krac("fsck", path, timeout=3600)
    return time.monotonic() - started


def main(files=5000, mib=512):
    scratch = Scratch()
    try:
        print(f"load {os.getloadavg()[0]:.1f}")
        commands(scratch, "bob", fixed=1)
        user, mount = commands(scratch, "alice", fixed=3)
        (mount / "small").mkdir()
        for number in range(files):
            (mount / f"small/{number}").write_bytes(os.urandom(1024))
        with open(mount / "large", "wb") as large:
            for _ in range(mib):
                large.write(os.urandom(1024 * 1024))
        print(f"fsck: {files / fsck_seconds(user, mount / 'small'):.0f} files of 1 KiB a second, "
              f"{mib / fsck_seconds(user, mount / 'large'):.0f} MiB/s of a large one", flush=True)
    finally:
        for child in scratch.children:
            child.log = lambda: ""
        scratch.close()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
