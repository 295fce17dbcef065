#!/usr/bin/python3
"""Measures whether costs follow the job: big directories, big files, and the mount's memory.

Usage: tests/bench/costs.py [NAMES [GIB]]     By default 100000 names and 4 GiB.
"""
import os
import re
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
from harness import Network, Scratch  # noqa: E402
from trees import MIB, noise  # noqa: E402
from usage import cpu_seconds, peak_memory_mib  # noqa: E402

SAMPLE = 1000


def bytes_received(peer):
    sockets = subprocess.check_output(["ss", "-tiH", f"sport = :{peer.port}"], text=True)
    return sum(map(int, re.findall(r"bytes_received:(\d+)", sockets)))


def create(directory, numbers):
    for number in numbers:
        os.close(os.open(directory / f"file number {number}", os.O_CREAT | os.O_WRONLY))


def report_creates(label, network, mount, directories, start, count):
    processes = [mount.process, *(peer.process for peer in network.peers)]

    def reading():
        return time.monotonic(), cpu_seconds(processes), bytes_received(network.peers[0])

    before = reading()
    for directory in directories:
        create(directory, range(start, start + count))
    wall, cpu, sent = ((b - a) / SAMPLE for a, b in zip(before, reading()))
    print(f"a create among {label}: {wall * 1000:.1f} ms, {cpu * 1000:.1f} ms of CPU in all, "
          f"{sent / 1024:.0f} KiB to each peer", flush=True)


def directories(network, names):
    mount = network.alice.mount()
    small = [mount / f"small{i}" for i in range(10)]
    for directory, count in [(mount / "large", names), *((each, 100) for each in small)]:
        directory.mkdir()
        create(directory, range(count))
    report_creates("100 to 200 names", network, mount, small, 100, SAMPLE // len(small))
    report_creates(f"{names} names", network, mount, [mount / "large"], names, SAMPLE)
    print(f"memory after making them: {peak_memory_mib(mount.process):.0f} MiB")
    mount.remount()
    assert sum(entry.stat().st_size == 0 for entry in os.scandir(mount / "large")) > names
    print(f"memory after a stat of each: {peak_memory_mib(mount.process):.0f} MiB", flush=True)
    mount.unmount()


def large_file(network, gib):
    mount = network.alice.mount()
    chunks = [noise(MIB, seed) for seed in range(16)]
    started = time.monotonic()
    with open(mount / "stream", "wb", buffering=0) as file:
        for i in range(gib << 10):
            file.write(chunks[i % 16])
    rate = (gib << 10) / (time.monotonic() - started)
    print(f"writing {gib} GiB: {rate:.0f} MiB/s, {peak_memory_mib(mount.process):.0f} MiB")
    mount.remount()
    started = time.monotonic()
    with open(mount / "stream", "rb", buffering=0) as file:
        assert all(file.read(MIB) == chunks[i % 16] for i in range(gib << 10))
    rate = (gib << 10) / (time.monotonic() - started)
    print(f"reading it: {rate:.0f} MiB/s, memory {peak_memory_mib(mount.process):.0f} MiB")
    before = bytes_received(network.peers[0])
    with open(mount / "stream", "r+b", buffering=0) as file:
        os.pwrite(file.fileno(), bytes(4096), gib << 29)
    print(f"4 KiB into it: {(bytes_received(network.peers[0]) - before) / 1024:.0f} KiB to a peer")


def main(names=100000, gib=4):
    scratch = Scratch()
    try:
        network = Network(scratch)
        if names:
            directories(network, names)
        if gib:
            large_file(network, gib)
    finally:
        scratch.close(logs=False)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
