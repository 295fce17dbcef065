"""Whole networks in namespaces, which have no route out. Needs root. -rP shows the figures."""
from __future__ import annotations

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import KRAC, Mount, Peer, Scratch, User, wait_until
from stores import Busy, copies, entries_of, query, wipe
from test_roaming import Host, Internet, behind, renumber
from workload import CACHE_TRUST, MIB, Workload, assert_same, read_tree


class Machine(Peer):
    def __init__(self, internet: Internet, name: str, number: int) -> None:
        super().__init__(internet.user.scratch, name)
        self.internet, self.number, self.host = internet, number, internet.host(number)
        self.address = f"192.0.2.{number}:7654"

    def run(self, invite: str) -> None:
        self.options = ["--join", invite, "--listen", "0.0.0.0:7654"]
        self.host.run_peer(self)
        self.awaits("listening")

    def awaits(self, words: str) -> None:
        self.process.wait_until(lambda: words in self.process.log(), f"{self.name} says {words}")

    def cut(self, state: str) -> None:
        """Off the switch its packets vanish, and nobody is told."""
        self.internet.sh(f"ip link set v{self.number} {state}")


class Desk(User):
    """A user whose mounts run on a host."""

    def __init__(self, user: User, host: Host) -> None:
        super().__init__(user.scratch, user.name)
        self.host = host

    def spawn(self, *words):
        return self.host.spawn(self, KRAC, *words)

    def there(self, *words) -> str:
        return self.host.krac(self, *words).strip()


class Site:
    def __init__(self, scratch: Scratch, k: int, peers: int) -> None:
        self.internet = Internet(scratch)
        self.alice = Desk(scratch.user("alice"), self.internet.host(200))
        self.alice.krac("net", "create", "-k", k)
        self.peers = [Machine(self.internet, f"p{i}", i + 1) for i in range(peers)]
        for peer in self.peers:
            self.alice.krac("net", "add", peer.name, peer.key, peer.address)
        self.invite = self.alice.krac("net", "invite")
        for peer in self.peers:
            peer.run(self.invite)

    def add(self, name: str, number: int) -> Machine:
        peer = Machine(self.internet, name, number)
        peer.run(self.alice.krac("net", "invite"))
        self.peers.append(peer)
        timed(f"add {name}", self.alice, "net", "add", name, peer.key, peer.address)
        return peer

    def remove(self, peer: Machine) -> None:
        timed(f"remove {peer.name}", self.alice, "net", "remove", peer.name)
        self.peers.remove(peer)
        peer.kill()


def timed(what: str, user: Desk, *words) -> None:
    started = time.monotonic()
    said = user.there(*words).replace("\n", " | ")
    print(f"{what}: {time.monotonic() - started:.1f} s; {said}")


class Verified(Busy):
    """After each round of changes, another device reads back rounds that will not change again."""

    def __init__(self, work: Workload, other: Mount) -> None:
        super().__init__(work, pause=0.2)
        self.other, self.ended, self.longest, self.checked = other, [], 0.0, 0

    def step(self) -> None:
        started = time.monotonic()
        self.work.change()
        self.ended.append(time.monotonic())
        self.longest = max(self.longest, self.ended[-1] - started)
        settled = sum(end < time.monotonic() - CACHE_TRUST for end in self.ended) - 1
        for number in {settled - 1, random.randrange(settled)} if settled > 0 else ():
            stem = f"d{number}/"
            assert_same(read_tree(self.other / stem),
                        {name.removeprefix(stem): data for name, data in self.work.files.items()
                         if name.startswith(stem)})
            self.checked += 1


def test_five_peers_are_all_replaced(scratch: Scratch) -> None:
    site = Site(scratch, k=1, peers=5)
    alice, first = site.alice, list(site.peers)
    laptop = Desk(scratch.user("laptop", identity=False), site.internet.host(201))
    laptop.krac("id", "import", alice.krac("id", "export"))
    laptop.krac("net", "join", site.invite)
    work = Workload(site)
    work.write("large", 64 * MIB)
    for mechanism in ("pk", "zkp", "oth"):
        alice.host.sh(f"echo {mechanism} | KRAC_HOME={alice.home} {KRAC} dht put "
                      f"--auth {mechanism} {mechanism}")

    with Verified(work, laptop.mount()) as load:
        wiped = site.add("q0", 10)
        site.remove(first[0])

        wiped.kill()
        wipe(wiped.directory)
        started = time.monotonic()
        wiped.run(site.invite)
        wiped.awaits("caught up")
        print(f"wiped q0: caught up after {time.monotonic() - started:.1f} s")
        moved = site.add("q1", 11)
        site.remove(first[1])

        first[3].cut("nomaster")
        site.add("q2", 12)
        first[3].cut("master br0")
        site.remove(first[2])

        renumber(moved.host, 111)
        timed("readdress q1", alice, "net", "address", "q1", "192.0.2.111:7654")
        site.add("q3", 13)
        site.remove(first[3])

        first[4].kill()
        site.remove(first[4])
        site.add("q4", 14)

    print(f"{work.rounds} rounds, {len(work.files)} files, "
          f"{sum(map(len, work.files.values())) / MIB:.0f} MiB; {load.checked} rounds read back "
          f"meanwhile; the slowest round took {load.longest:.1f} s")
    assert [peer["name"] for peer in laptop.json("net", "show")["peers"]] == [
        f"q{number}" for number in range(5)]
    work.mount.unmount()
    wait_until(lambda: copies(site.peers) == {3}, "each record is on three peers")
    for mechanism in ("pk", "zkp", "oth"):
        assert alice.there("dht", "get", mechanism) == mechanism
    for peer in site.peers:
        peer.cut("nomaster")
        work.check()
        peer.cut("master br0")
    assert site.internet.strays() == 0


def test_the_local_network_grows_from_behind_a_router(scratch: Scratch, nobody: User) -> None:
    internet = Internet(scratch)
    user = Desk(nobody, behind(internet.host(200)))
    work = Workload(type("Home", (), {"alice": user}))
    work.write("large", 32 * MIB)
    invite = user.krac("net", "invite")
    peers = [Machine(internet, f"p{i}", i + 1) for i in range(3)]
    with Busy(work, pause=0.3):
        for peer in peers:
            peer.run(invite)
            timed(f"add {peer.name}", user, "net", "add", peer.name, peer.key, peer.address)
        for number in range(3):
            timed(f"remove local{number}", user, "net", "remove", f"local{number}")
    work.mount.unmount()
    wait_until(lambda: not scratch.processes("krac-peer"), "the local peers have stopped")
    peers[0].kill()
    work.check()


def cpu_seconds(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def test_fifty_peers_share_evenly(scratch: Scratch) -> None:
    site = Site(scratch, k=2, peers=50)
    mount, files, size = site.alice.mount(), 8000, 20000

    def fill(number: int) -> None:
        (mount / f"d{number}").mkdir()
        for name in range(files // 8):
            (mount / f"d{number}/{name}").write_bytes(os.urandom(size))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(fill, range(8)))
    mount.unmount()
    entries = [len(entries_of(peer)) for peer in site.peers]
    stored = [query(peer.directory, "SELECT sum(size) FROM blocks WHERE refs > 0")[0][0]
              for peer in site.peers]
    for what, loads in (("entries", entries), ("bytes", stored)):
        even = sum(loads) / len(loads)
        print(f"{what}: {min(loads) / even - 1:+.1%} to {max(loads) / even - 1:+.1%} of {even:.0f}")
        assert 0.75 * even <= min(loads) and max(loads) <= 1.25 * even

    joiner = site.add("late", 51)
    print(f"the joiner took {len(entries_of(joiner)) / sum(entries):.2%} of all copies")
    site.remove(site.peers[0])
    wait_until(lambda: copies(site.peers) == {5}, "each record is on five peers")

    before = sum(cpu_seconds(peer.process.pid) for peer in site.peers)
    time.sleep(50)
    used = sum(cpu_seconds(peer.process.pid) for peer in site.peers) - before
    print(f"idle for one round of comparing: {used / 50 / 50:.2%} of a core for each peer")
