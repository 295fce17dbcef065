"""docs/named-protocol.md is right, and the format stays: a second client works beside krac."""
from named_client import Owner, pub


def test_a_client_written_from_the_manual_reads_and_writes(network):
    alice = network.alice
    for mechanism in ("pk", "zkp", "oth"):
        alice.krac("dht", "put", "--public", "--auth", mechanism, mechanism)
        owner = Owner(network, mechanism.encode())
        for by_paxos in (False, True):
            owner.put_public(f"by Paxos: {by_paxos}".encode(), by_paxos)
            assert alice.krac("dht", "get", mechanism) == f"by Paxos: {by_paxos}"
        alice.krac("dht", "put", mechanism, stdin=b"and back")
        assert owner.read().value == b"and back"

    alice.krac("dht", "put", "sealed", stdin=b"a secret")
    owner = Owner(network, b"sealed")
    assert owner.decrypt(owner.read()) == (b"a secret", pub(owner.identity))
