"""Peers without a fixed address. Every node here is on loopback."""
from __future__ import annotations

import shutil
import signal
from pathlib import Path

import test_causes as causes
import test_without_discovery as without
from harness import KRAC, Mount, Network, Peer, Process, Scratch, User, wait_until
from workload import KIB


def start(peer: Peer, address: str | None = None) -> None:
    """Waits on its log, which also tells of a peer on IPv6."""
    words = ("--listen", address) if address else ()
    peer.process = peer.operator.spawn("peer", "run", peer.directory, *peer.options, *words)
    peer.process.wait_until(lambda: "listening on" in peer.process.log(), f"{peer.name} listens")


def await_announcement(peer: Peer, address: str) -> None:
    peer.process.wait_until(lambda: f"announced on OpenDHT: {address}" in peer.process.log(),
                            f"{peer.name} is announced")


def invite_all(alice: User, peers: list[Peer]) -> Path:
    invite = alice.scratch.unique("invite")
    invite.write_text(alice.krac("net", "invite"))
    for peer in peers:
        peer.options = ["--join", invite]
    return invite


def draft(alice: User, fixed: int) -> list[Peer]:
    """Three peers, of which the first few have their address in the roster."""
    alice.krac("net", "create")
    peers = [Peer(alice.scratch, f"p{number}") for number in range(3)]
    for number, peer in enumerate(peers):
        alice.krac("net", "add", peer.name, peer.key, *([peer.address] if number < fixed else []))
    return peers


def start_dhtnode(scratch: Scratch, port: int) -> Process:
    """Given no bootstrap node and no -D, it talks only to whoever writes to it."""
    program = shutil.which("dhtnode")
    assert program, "dhtnode is missing; run tools/packages test"
    return Process(User(scratch, "dhtnode"), ("--service", "--port", port), Path(program))


def test_a_peer_is_found_through_another_and_again_after_it_moves(alice: User) -> None:
    peers = draft(alice, fixed=1)
    invite_all(alice, peers)
    for peer in reversed(peers):  # the bootstrap node comes last
        start(peer, peer.address)
    for peer in peers[1:]:
        await_announcement(peer, peer.address)
    mount = alice.mount()
    (mount / "before").write_bytes(b"1" * 100 * KIB)

    peers[1].kill()
    moved = f"127.0.0.2:{alice.scratch.free_port()}"
    start(peers[1], moved)
    await_announcement(peers[1], moved)
    peers[2].kill()  # so that nothing works without the one that moved
    (mount / "after").write_text("2")
    assert alice.krac("cat", alice.krac("link", mount / "before")) == "1" * 100 * KIB
    assert peers[1].process.stop() == 0


def test_a_stock_dhtnode_serves_a_network_without_any_fixed_address(alice: User) -> None:
    peers = draft(alice, fixed=0)
    assert "krac net bootstrap" in alice.fails("net", "invite")
    assert "no port" in alice.fails("net", "bootstrap", "localhost", code=2)
    assert "twice" in alice.fails("net", "bootstrap", "localhost:1", "localhost:1", code=2)
    port = alice.scratch.free_port()
    alice.krac("net", "bootstrap", f"localhost:{port}")
    assert alice.json("net", "show")["bootstrap"] == [f"localhost:{port}"]
    invite_all(alice, peers)
    node = start_dhtnode(alice.scratch, port)
    for peer in peers:
        start(peer, peer.address)
    for peer in peers:
        await_announcement(peer, peer.address)
    mount = alice.mount()
    (mount / "file").write_text("found")
    assert alice.json("fsck", mount.path)["counts"]["sound"] == 2

    # Peers find each other too: with no client at work, one fetches what it has missed.
    peers[0].kill()
    (mount / "missed").write_text("while it was away")
    mount.unmount()
    start(peers[0], f"127.0.0.3:{alice.scratch.free_port()}")
    peers[0].process.wait_until(lambda: "repair: pulled" in peers[0].process.log(), "it has pulled")
    node.stop(signal.SIGKILL)  # it would first hand its values on


def test_ipv6_and_host_names(alice: User) -> None:
    alice.krac("net", "create")
    six, named, roving = peers = [Peer(alice.scratch, name) for name in ("six", "named", "roving")]
    alice.krac("net", "add", "six", six.key, f"[::1]:{six.port}")
    alice.krac("net", "add", "named", named.key, f"localhost:{named.port}")
    alice.krac("net", "add", "roving", roving.key)
    invite_all(alice, peers)
    start(six)
    start(roving, f"[::1]:{roving.port}")
    await_announcement(roving, f"[::1]:{roving.port}")  # over IPv6 alone
    start(named)
    mount = alice.mount()
    (mount / "file").write_bytes(b"6" * 100 * KIB)
    wait_until(lambda: alice.run("fsck", mount.path).returncode == 0, "all three have the file")


def test_fixed_addresses_load_no_opendht(network: Network) -> None:
    mount = network.alice.mount()
    network.peers[2].kill()
    (mount / "file").write_text("x")
    assert mount.process
    for process in (mount.process, network.peers[0].process):
        libraries = Path(f"/proc/{process.pid}/maps").read_text()
        assert "libsodium" in libraries
        assert "opendht" not in libraries and "microhttpd" not in libraries


def test_a_live_network_takes_on_a_peer_without_an_address(network: Network) -> None:
    alice, mount = network.alice, network.alice.mount()
    (mount / "file").write_bytes(b"1" * 100 * KIB)
    roving = network.waiting_peer("roving")
    alice.krac("net", "add", roving.name, roving.key)
    network.remove(network.peers[0])
    alice.krac("net", "rotate")
    assert alice.json("fsck", mount.path)["counts"]["sound"] == 2
    (listed,) = [peer for peer in alice.json("status")["peers"] if peer["name"] == "roving"]
    assert (listed["address"], listed["reached_at"]) == (None, roving.address)


def test_discovery_works_in_a_process_with_more_files_open_than_select_takes(alice: User) -> None:
    peers = draft(alice, fixed=1)
    invite_all(alice, peers)
    crowd = ("-c", 'ulimit -n 2048; for fd in {3..1100}; do eval "exec $fd</dev/null"; done; '
             'exec "$@"', "bash")
    for peer in peers:
        words = ("peer", "run", peer.directory, *peer.options, "--listen", peer.address)
        peer.process = Process(peer.operator, (*crowd, KRAC, *words), Path("/bin/bash"))
    for peer in peers[1:]:
        await_announcement(peer, peer.address)

    mount = Mount(alice, alice.scratch.unique("mnt"), None, None, True)
    mount.process = Process(alice, (*crowd, KRAC, *mount.words, "-f"), Path("/bin/bash"))
    mount.process.wait_until(mount.mounted, "it is mounted")
    (mount / "file").write_text("found")
    mount.unmount()
    host = Process(alice, (*crowd, KRAC.parent / "tests/named/library_homes", alice.home),
                   Path("/bin/bash"))
    assert host.wait() == 0, host.log()
    assert alice.krac("dht", "get", "entry") == "value"
    for peer in peers:
        peer.stop()


def test_a_machine_without_opendht_says_so_and_can_give_peers_addresses(alice: User) -> None:
    peers = draft(alice, fixed=1)
    invite = invite_all(alice, peers)
    for peer in peers:
        start(peer, peer.address)
    bob = alice.scratch.user("bob")
    code, text = without.run(bob, "net", "join", invite)
    assert code == 0 and "cannot find p1" in text and without.MISSING in text
    for words in (["status"], ["mount", "mnt"]):
        code, text = without.run(bob, *words)
        assert code == 1 and "install OpenDHT" in text and "faulty" not in text, text
    for peer in peers[1:]:
        code, text = without.run(alice, "net", "address", peer.name, peer.address)
        assert code == 0, text
    assert without.run(bob, "dht", "put", "entry")[0] == 0


def test_a_bootstrap_name_that_hangs_holds_up_no_other(alice: User) -> None:
    peers = draft(alice, fixed=0)
    alice.krac("net", "bootstrap", "hangs.invalid:4222")
    alice.krac("net", "address", "p0", f"localhost:{peers[0].port}")
    invite = invite_all(alice, peers)
    (alice.scratch.path / "resolv.conf").write_text(
        "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n")
    script = "".join(f"{KRAC} peer run {peer.directory} --join {invite} --listen {peer.address} "
                     f">{peer.name}.log 2>&1 &\n" for peer in peers)
    script += f"""trap 'kill $(jobs -p); wait' EXIT
        timeout 30 sh -c 'until [ $(cat p?.log | grep -c "announced on") = 2 ]; do sleep 0.1; done'
        echo found | timeout 20 {KRAC} dht put entry; timeout 20 {KRAC} dht get entry"""
    done = causes.run(alice, causes.DEAF_RESOLVER, "-ec", script, program="/bin/bash")
    assert (done.returncode, done.stdout) == (0, "found\n"), done
