#!/usr/bin/python3
"""Measures granting and revoking on a tree of small files, and an ACL of many users.

Usage: tests/bench/sharing.py [FILES]     By default 10000, in directories of 100.
"""
import resource
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
from harness import Network, Scratch  # noqa: E402
from usage import cpu_seconds  # noqa: E402

PER_DIRECTORY = 100
USERS = 100


def fill(directory: Path) -> None:
    directory.mkdir()
    for i in range(PER_DIRECTORY):
        (directory / f"file{i}").write_bytes(bytes(1024))


def report(label: str, network: Network, files: int, action: Callable[[], object]) -> None:
    def reading() -> tuple[float, float, float]:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        peers = cpu_seconds([peer.process for peer in network.peers])
        return time.monotonic(), usage.ru_utime + usage.ru_stime, peers

    before = reading()
    action()
    wall, command, peers = (b - a for a, b in zip(before, reading()))
    print(f"{label}: {files / wall:.0f} files/s; CPU for each: {1000 * command / files:.2f} ms in "
          f"the command, {1000 * peers / files:.2f} ms in the three peers", flush=True)


def main(files: int = 10000) -> None:
    scratch = Scratch()
    try:
        network = Network(scratch)
        alice, top = network.alice, network.alice.mount() / "tree"
        network.user("bob")
        top.mkdir()
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(fill, (top / f"d{i}" for i in range(files // PER_DIRECTORY))))

        def measure(*words: str) -> None:
            command = [top if word == "TREE" else word for word in words]
            report(" ".join(words), network, files, lambda: alice.krac(*command, timeout=3600))

        measure("share", "TREE", "bob", "--write")
        measure("setfacl", "-x", "u:bob", "TREE")
        alice.krac("share", top, "bob", "--write", timeout=3600)
        measure("rekey", "-R", "--revoke", "bob", "TREE")
        for i in range(USERS):
            alice.krac("contact", "add", f"user{i}", scratch.user(f"user{i}").key())
        spec = ",".join(f"u:user{i}:rX" for i in range(USERS))
        report(f"setfacl -R for {USERS} users", network, PER_DIRECTORY,
               lambda: alice.krac("setfacl", "-R", "-m", spec, top / "d0"))
    finally:
        scratch.close(logs=False)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
