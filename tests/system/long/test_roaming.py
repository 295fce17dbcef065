"""Discovery between hosts in network namespaces, which have no route out. Needs root."""
from __future__ import annotations

import os
import signal
import statistics
import subprocess
import time
from pathlib import Path

from harness import KRAC, TIMEOUT, Peer, Process, Scratch, User, Word, mount_points, wait_until
from test_discovery import await_announcement, draft, invite_all

NSENTER = Path("/usr/bin/nsenter")


class Host:
    """A namespace that lasts as long as the process that holds it."""

    def __init__(self, scratch: Scratch) -> None:
        assert os.geteuid() == 0, "network namespaces need root"
        self.user = User(scratch, "host")
        self.holder = Process(self.user, ("--net", "sleep", 3600), Path("/usr/bin/unshare"))
        self.namespace = Path(f"/proc/{self.holder.pid}/ns/net")
        self.holder.wait_until(lambda: not self.namespace.samefile("/proc/self/ns/net"), "it parts")
        self.sh("ip link set lo up")

    def sh(self, script: str) -> str:
        return subprocess.run([NSENTER, f"--net={self.namespace}", "sh", "-ec", script], check=True,
                              timeout=TIMEOUT, stdout=subprocess.PIPE, text=True).stdout

    def spawn(self, user: User, program: Word, *words: Word) -> Process:
        return Process(user, (f"--net={self.namespace}", program, *words), NSENTER)

    def krac(self, user: User, *words: Word) -> str:
        process = self.spawn(user, KRAC, *words)
        assert process.wait() == 0, process.log()
        user.scratch.children.remove(process)
        return process.log()

    def run_peer(self, peer: Peer) -> None:
        peer.process = self.spawn(peer.operator, KRAC, "peer", "run", peer.directory, *peer.options)


class Internet(Host):
    """A switch. Its hosts have 192.0.2.x, and it counts what they send to any other address."""

    def __init__(self, scratch: Scratch) -> None:
        super().__init__(scratch)
        self.sh("""ip link add br0 type bridge; ip addr add 192.0.2.254/24 dev br0
            ip link set br0 up
            nft 'add table ip t; add chain ip t c { type filter hook prerouting priority 0; }
                 add rule ip t c ip daddr != { 192.0.2.0/24, 198.51.100.0/24, 224.0.0.22 } counter'
            """)

    def host(self, number: int) -> Host:
        host = Host(self.user.scratch)
        self.sh(f"""ip link add v{number} type veth peer name eth0 netns {host.holder.pid}
            ip link set v{number} master br0 up""")
        host.sh(f"""ip addr add 192.0.2.{number}/24 dev eth0; ip link set eth0 up
            ip route add default via 192.0.2.254""")
        return host

    def strays(self) -> int:
        return int(self.sh("nft list table ip t").split("counter packets ")[1].split()[0])


def renumber(host: Host, number: int) -> None:
    host.sh(f"""ip -4 addr flush dev eth0; ip addr add 192.0.2.{number}/24 dev eth0
        ip route add default via 192.0.2.254""")


def behind(router: Host) -> Host:
    """A home network, with the peer's TCP port forwarded."""
    host = Host(router.user.scratch)
    router.sh(f"""ip link add lan type veth peer name eth0 netns {host.holder.pid}
        ip addr add 198.51.100.1/24 dev lan; ip link set lan up
        echo 1 > /proc/sys/net/ipv4/ip_forward
        nft 'add table ip t; add chain ip t out {{ type nat hook postrouting priority 100; }}
             add chain ip t in {{ type nat hook prerouting priority -100; }}
             add rule ip t out oifname eth0 masquerade
             add rule ip t in iifname eth0 tcp dport 7654 dnat to 198.51.100.2'""")
    host.sh("""ip addr add 198.51.100.2/24 dev eth0; ip link set eth0 up
        ip route add default via 198.51.100.1""")
    return host


def seconds_until_written(path: Path) -> float:
    def written() -> bool:
        try:
            return path.write_text(path.name) > 0
        except OSError:
            return False

    started = time.monotonic()
    wait_until(written, f"{path.name} is written", timeout=120)
    return time.monotonic() - started


def test_running_peers_are_followed_as_their_addresses_change(alice: User) -> None:
    scratch, internet = alice.scratch, Internet(alice.scratch)
    anchor, laptop, router, desk, other = (internet.host(number) for number in (1, 2, 3, 4, 5))
    peers = draft(alice, fixed=0)
    alice.krac("net", "bootstrap", "192.0.2.1:4222")
    invite_all(alice, peers)
    node = anchor.spawn(alice, "dhtnode", "--service", "--port", 4222)
    for host, peer in zip((other, laptop, behind(router)), peers):
        host.run_peer(peer)
    await_announcement(peers[1], "192.0.2.2:7654")
    await_announcement(peers[2], "192.0.2.3:7654, 198.51.100.2:7654")
    top = scratch.unique("mnt")
    top.mkdir()
    mount = desk.spawn(alice, KRAC, "mount", top, "-f")
    mount.wait_until(lambda: top in mount_points(), "it is mounted")
    (top / "first").write_text("first")
    desk.krac(alice, "fsck", top)

    peers[0].kill()  # from here on nothing works without both of the others
    renumber(laptop, 12)
    print(f"a peer's own address changed: {seconds_until_written(top / 'second'):.1f} s")
    renumber(router, 13)
    desk.sh("ip neigh flush all")  # or the router would go on forwarding the old connection
    print(f"its router's address changed: {seconds_until_written(top / 'third'):.1f} s")

    # The bootstrap node forgets everything, and then a new client must find the peers.
    link = desk.krac(alice, "link", top / "third").strip()
    node.stop(signal.SIGKILL)
    node = anchor.spawn(alice, "dhtnode", "--service", "--port", 4222)
    started = time.monotonic()
    wait_until(lambda: desk.spawn(alice, KRAC, "cat", link).wait() == 0, "the peers are found")
    print(f"the bootstrap node restarted: {time.monotonic() - started:.1f} s")

    # Each command is a node that joins and vanishes. They must not clog the others' tables.
    other.run_peer(peers[0])
    await_announcement(peers[0], "192.0.2.5:7654")
    times = []
    for _ in range(200):
        started = time.monotonic()
        assert desk.krac(alice, "cat", link) == "third"
        times.append(time.monotonic() - started)
    print(f"a command: median {statistics.median(times):.3f} s, worst {max(times):.3f} s")
    desk.krac(alice, "fsck", "--repair", top)
    assert [(top / name).read_text() for name in ("first", "second")] == ["first", "second"]
    node.stop(signal.SIGKILL)
    assert internet.strays() == 0
    internet.sh("ip addr add 203.0.113.1/32 dev lo")
    desk.sh("bash -c 'echo > /dev/udp/203.0.113.1/9'")
    wait_until(lambda: internet.strays() == 1, "the counter has shown that it works")
