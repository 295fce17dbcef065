"""Changing the roster of a network that is in use."""
import os
import signal

from harness import Network, Peer, listening, wait_until
from stores import Busy, copies, entries_of
from test_faults_lies import turn_liar
from workload import Workload, assert_same, read_tree


def test_every_peer_is_replaced_under_a_busy_mount(network):
    work, bob = Workload(network), network.user("bob")
    idle = bob.mount()
    (idle / "note").write_text("kept")
    work.user.krac("dht", "put", "name", stdin=b"named value")
    first = list(network.peers)
    with Busy(work, pause=0.3):
        for number, old in enumerate(first):
            if number == 1:
                old.kill()
            network.add(f"q{number}")
            network.remove(old)
            newest = network.alice.json("net", "show")
            wait_until(lambda: bob.json("net", "show") == newest, "an idle mount has the roster")
            if number != 1:
                old.stop()
    assert [peer["name"] for peer in newest["peers"]] == ["q0", "q1", "q2"]
    assert not newest["moving"]
    work.check()
    assert (idle / "note").read_text() == "kept"
    assert work.user.krac("dht", "get", "name") == "named value"
    # Its options still name the first invite, none of whose peers is left.
    network.peers[0].restart()
    network.peers[1].kill()
    work.check()


def test_a_join_moves_only_the_joiners_share_and_k_can_rise(network):
    work = Workload(network)
    for number in range(60):
        work.write(f"f{number}", 100)
    work.mount.unmount()
    assert "needs 3 peers" in network.alice.fails("net", "remove", "p0")
    assert "takes 5 peers" in network.alice.fails("net", "set", "-k", 2)
    network.add("p3")
    wait_until(lambda: copies(network.peers) == {3}, "the old holders have dropped theirs")
    before = [entries_of(peer) for peer in network.peers]
    joiner = network.add("p4")
    wait_until(lambda: copies(network.peers) == {3}, "the old holders have dropped theirs")
    assert all(entries_of(peer) < held for peer, held in zip(network.peers, before))
    assert f"pulled {len(entries_of(joiner))} entries" in joiner.process.log()

    lacking = 2 * len(set().union(*map(entries_of, network.peers)))
    assert f"moved {lacking} entries" in network.alice.run("net", "set", "-k", 2).stderr.decode()
    assert copies(network.peers) == {5}
    network.peers[0].kill()
    network.peers[1].kill()
    work.check()


def test_an_interrupted_change_goes_on(network):
    work, alice = Workload(network), network.alice
    work.change()
    joiner = network.waiting_peer("p3", "--capacity", "64K")
    words = ["net", "add", joiner.name, joiner.key, joiner.address]
    command = alice.spawn(*words)
    joiner.process.wait_until(lambda: "out of space" in joiner.process.log(), "it is held up")
    command.stop(signal.SIGKILL)
    assert alice.json("net", "show")["moving"]
    work.change()

    joiner.restart("--capacity", "1G")
    alice.krac(*words)
    assert not alice.json("net", "show")["moving"]
    alice.krac(*words)
    network.peers[0].kill()
    work.check()


def test_a_new_access_key_shuts_out_old_invites(network):
    work, alice, bob = Workload(network), network.alice, network.user("bob")
    shut_out = bob.mount()
    (shut_out / "note").write_text("kept")
    late = network.peers[2]
    late.stop()
    with Busy(work):
        alice.krac("net", "rotate")
    late.start()
    newest = alice.json("net", "show")["roster"]
    late.process.wait_until(lambda: f"roster {newest}," in late.process.log(), "it has learnt")
    assert "ask for a new invite" in bob.fails("dht", "get", "anything")

    bob.krac("net", "join", alice.krac("net", "invite"))
    network.peers[0].kill()
    wait_until(lambda: os.access(shut_out / "note", os.R_OK), "the running mount has the key")
    (shut_out / "more").write_text("written")
    work.check()


def test_a_peer_follows_its_address_and_the_key_can_be_offline(scratch, network):
    work, alice, moved = Workload(network), network.alice, network.peers[0]
    work.change()
    stale = scratch.user("carol")
    stale.krac("net", "join", network.invite)
    key = scratch.path / "stick"
    key.write_text(alice.krac("authority", "export"))
    other = scratch.user("bob")
    other.krac("net", "create")
    foreign = other.krac("authority", "export")
    assert "another network" in alice.fails("authority", "forget", foreign)
    assert "not an authority key" in alice.fails("authority", "forget", moved.key)
    alice.krac("authority", "forget", key)
    assert "--authority FILE" in alice.fails("net", "rotate")
    assert "already" in alice.fails("net", "address", "p0", network.peers[1].address,
                                    "--authority", key)

    port = scratch.free_port()
    alice.krac("net", "address", "p0", f"127.0.0.1:{port}", "--authority", key)
    wait_until(lambda: listening(port) and not listening(moved.port), "the peer has moved")
    network.peers[1].kill()
    work.change()

    # An authority with an old roster builds on the newest one.
    stale.krac("authority", "import", key)
    stale.krac("net", "bootstrap", "--none")
    shown = stale.json("net", "show")
    assert (shown["roster"], shown["peers"][0]["address"]) == (3, f"127.0.0.1:{port}")
    work.check()


def test_the_local_network_grows_onto_other_peers(scratch, nobody):
    mount = nobody.mount()
    files = {f"f{number}": os.urandom(50000 * number) for number in range(5)}
    for name, data in files.items():
        (mount / name).write_bytes(data)
    mount.unmount()
    invite = nobody.krac("net", "invite")
    for number in range(3):
        peer = Peer(scratch, f"p{number}")
        peer.start("--join", invite, "--listen", peer.address)
        nobody.krac("net", "add", peer.name, peer.key, peer.address)
        nobody.krac("net", "remove", f"local{number}")
    assert not nobody.json("net", "show")["local"]
    wait_until(lambda: not scratch.processes("krac-peer"), "the local peers have stopped")
    assert_same(read_tree(nobody.mount().path), files)
    assert not scratch.processes("krac-peer")


def test_a_peer_that_feigns_work_does_not_hold_up_a_change(scratch):
    network = Network(scratch, peers=4)
    work, alice = Workload(network), network.alice
    work.change()
    turn_liar(network.peers[0], "toil")
    assert "unknown peer" in alice.fails("net", "resume", "--without", "nobody")
    network.remove(network.peers[1], "--without", "p0")
    assert not alice.json("net", "show")["moving"]
    work.check()


def test_force_drops_no_last_copy_and_needs_a_peer_that_answers(scratch):
    network = Network(scratch, k=0, peers=2)
    work, alice, away = Workload(network), network.alice, network.peers[0]
    work.change()
    work.mount.unmount()
    away.stop()
    joiner = network.waiting_peer("p2")
    assert "every copy" in alice.fails("net", "add", "p2", joiner.key, joiner.address, "--force")
    network.peers[1].stop()
    assert "no peer confirms" in alice.fails("net", "remove", "p0", "--force")
    assert "no peer confirms" in alice.fails("net", "rotate")
    assert alice.json("net", "show")["roster"] == 1
    for peer in network.peers:
        peer.start()
    work.check()
