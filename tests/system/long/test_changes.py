"""Changes of the roster that are rare, or wait for a deadline to pass."""
from harness import Network, wait_until
from stores import copies
from test_faults_lies import turn_liar
from workload import Workload


def test_a_join_does_not_wait_for_ever_for_a_peer_that_feigns_work(network):
    work = Workload(network)
    work.change()
    turn_liar(network.peers[0], "toil")
    network.add("p3")
    assert not network.alice.json("net", "show")["moving"]
    work.check()


def test_the_last_peer_of_three_is_enough_with_force(network):
    work, alice, lost = Workload(network), network.alice, network.peers[:2]
    work.change()
    work.mount.unmount()
    for peer in lost:
        peer.kill()
    for number, peer in enumerate(lost):
        joiner = network.waiting_peer(f"q{number}")
        alice.krac("net", "add", joiner.name, joiner.key, joiner.address, "--force")
        network.peers.append(joiner)
        network.remove(peer, "--force")
    wait_until(lambda: copies(network.peers) == {3}, "each record is on three peers")
    work.check()


def test_an_authority_that_signed_on_from_an_old_roster_is_refused(scratch):
    network = Network(scratch, k=0, peers=1)
    work, alice, restored = Workload(network), network.alice, scratch.user("restored")
    work.change()
    restored.krac("net", "join", network.invite)
    restored.krac("authority", "import", alice.krac("authority", "export"))
    network.add("p1")
    first = network.peers[0]
    wait_until(lambda: "roster 3," in first.process.log(), "the move has ended")
    first.stop()
    for _ in range(3):
        restored.fails("net", "bootstrap", "--none", "--force")
    first.start()
    assert "does not take the roster" in restored.fails("net", "resume")
    assert "does not follow from roster 3" in first.process.log()
    (restored.home / "network").unlink()
    restored.krac("net", "join", network.invite)
    restored.krac("net", "resume")
    assert restored.json("net", "show") == alice.json("net", "show")
    work.check()


def test_with_one_copy_the_new_holder_fetches_what_is_asked_for(scratch):
    network = Network(scratch, k=0, peers=1)
    work, first = Workload(network), network.peers[0]
    work.change()
    network.add("p1")
    network.remove(first)
    first.stop()
    work.change()
    work.check()
