"""krac net and krac peer."""
import socket

import pytest

from harness import Network, Peer
from stores import wipe


def draft(scratch, user, count):
    user.krac("net", "create")
    peers = [Peer(scratch, f"p{i}") for i in range(count)]
    for peer in peers:
        user.krac("net", "add", peer.name, peer.key, peer.address)
    return peers


def test_a_missing_network_names_the_cure(alice):
    assert "krac net join INVITE" in alice.fails("net", "invite")


def test_a_draft_can_be_edited_until_the_first_invite(scratch, alice):
    peers = draft(scratch, alice, 3)
    alice.krac("net", "remove", "p1")
    assert "unknown peer 'p1'" in alice.fails("net", "remove", "p1")
    line = alice.fails("net", "invite")
    assert "too few peers" in line and "add 1 more with 'krac net add" in line
    alice.krac("net", "add", "again", peers[1].key, "[::1]:7654")
    assert alice.json("net", "show")["draft"]

    invite = alice.krac("net", "invite")
    assert invite.startswith("krac-invite-") and alice.krac("net", "invite") == invite
    assert alice.json("net", "show") == {
        "roster": 1, "k": 1, "replicas": 3, "draft": False, "local": False, "moving": False,
        "bootstrap": [],
        "peers": [{"name": "p0", "address": peers[0].address, "key": peers[0].key},
                  {"name": "p2", "address": peers[2].address, "key": peers[2].key},
                  {"name": "again", "address": "[::1]:7654", "key": peers[1].key}]}
    assert "[::1]:7654" in alice.krac("net", "show")


def test_bad_additions_are_refused(scratch, alice):
    [first], fresh = draft(scratch, alice, 1), Peer(scratch, "p1").key
    for words, code, expected in [(["p0", fresh, "host:1"], 1, "another name"),
                                  (["p1", first.key, "host:1"], 1, "krac peer init"),
                                  (["p1", fresh, first.address], 1, "another host or port"),
                                  (["p1", alice.key(), "host:1"], 1, "not a peer's key"),
                                  (["p 1", fresh, "host:1"], 2, "cannot name a peer"),
                                  (["p1", fresh, "host"], 2, "HOST:PORT")]:
        assert expected in alice.fails("net", "add", *words, code=code)
    assert len(alice.json("net", "show")["peers"]) == 1


def test_editing_needs_the_authority_key(scratch, alice):
    draft(scratch, alice, 3)
    (alice.home / "authority").rename(scratch.path / "offline")
    assert "authority key" in alice.fails("net", "remove", "p0")
    assert alice.krac("net", "invite")


def test_any_member_can_invite_and_nobody_loses_a_network(scratch, alice, nobody):
    draft(scratch, alice, 3)
    assert "drafting a network already" in alice.fails("net", "create")
    invite = alice.krac("net", "invite")
    for user in (nobody, nobody, alice):
        user.krac("net", "join", invite)
        assert user.krac("net", "invite") == invite

    carol = scratch.user("carol")
    draft(scratch, carol, 3)
    for words in (["net", "join", carol.krac("net", "invite")], ["net", "create"]):
        assert "KRAC_HOME" in nobody.fails(*words)
    assert nobody.krac("net", "invite") == invite


def test_peer_init_can_be_repeated(scratch, nobody):
    peer = Peer(scratch, "p0")
    assert peer.key.startswith("krac-peer-")
    assert nobody.krac("peer", "init", peer.directory) == peer.key


@pytest.mark.parametrize("k, peers", [(0, 1), (2, 6)])
def test_peers_run_and_remember_their_network(scratch, k, peers):
    peer = Network(scratch, k=k, peers=peers).peers[0]
    peer.stop()
    peer.options = []
    peer.start("--capacity", "1.5G", "--grace", 5, "--listen", peer.address)
    peer.stop()


def test_a_peer_that_cannot_run_says_why(scratch, alice):
    peer = draft(scratch, alice, 3)[0]
    invite = alice.krac("net", "invite")
    run = ["peer", "run", peer.directory]
    assert "krac peer init" in alice.fails("peer", "run", "missing", "--join", invite)
    assert "--join INVITE" in alice.fails(*run)
    assert "cut short" in alice.fails(*run, "--join", invite[:-9])
    assert "such as 500M" in alice.fails(*run, "--capacity", "lots", code=2)
    assert "--grace takes" in alice.fails(*run, "--grace", "0", code=2)
    assert "HOST:PORT" in alice.fails(*run, "--listen", "7654", code=2)
    with socket.create_server(("127.0.0.1", peer.port)):
        line = alice.fails(*run, "--join", invite)
    assert str(peer.port) in line and "in use" in line


@pytest.mark.parametrize("name, offset", [("key", 0), ("network", 0), ("network", 37)])
def test_a_peer_of_a_newer_release_is_left_untouched(scratch, name, offset):
    """Byte 37 of an invite is the format of its roster."""
    peer = Network(scratch, k=0).peers[0]
    peer.stop()
    wipe(peer.directory)  # or there would be nothing for it to rebuild
    contents = bytearray((peer.directory / name).read_bytes())
    assert contents[offset] == 1
    contents[offset] = 2
    (peer.directory / name).write_bytes(contents)
    before = {path: path.read_bytes() for path in peer.directory.iterdir()}
    line = peer.operator.fails("peer", "run", peer.directory, *peer.options)
    assert f"{name} was written by a newer release" in line
    assert {path: path.read_bytes() for path in peer.directory.iterdir()} == before
