"""krac dht: named entries over real peers, with each mechanism."""
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Network

MECHANISMS = ["pk", "zkp", "oth"]
VALUE_MAX = 256 * 1024


def put(user, index, value, *options):
    user.krac("dht", "put", *options, index, stdin=value)


def get(user, index):
    done = user.run("dht", "get", index)
    assert done.returncode == 0, done.stderr
    return done.stdout


def send_key(sender, reader, index):
    reader.krac("dht", "accept", index, sender.krac("dht", "key", index, reader.name))


def grant(mechanism, admin, grantee, index, rights):
    words = ["dht", "set", index, "-m", f"u:{grantee.name}:{rights}"]
    if mechanism == "pk":
        admin.krac(*words)
        return
    admin.krac(*words, "--authenticator", grantee.krac("dht", "auth", index))
    if rights != "w":
        send_key(admin, grantee, index)


def stored_bytes(network):
    return b"".join(path.read_bytes() for peer in network.peers
                    for path in peer.directory.rglob("*") if path.is_file())


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_four_rights_delegation_and_revocation(network, mechanism):
    alice, index = network.alice, "the-secret-index"
    bob, carol, dave = (network.user(name) for name in ("bob", "carol", "dave"))
    assert "no such entry" in bob.fails("dht", "get", index)
    put(alice, index, b"first-secret-value", "--auth", mechanism)
    assert get(alice, index) == b"first-secret-value"
    assert "takes the read right" in bob.fails("dht", "get", index)
    assert "takes the write right" in bob.fails("dht", "put", index)

    grant(mechanism, alice, bob, index, "a")
    grant(mechanism, bob, carol, index, "r")
    grant(mechanism, bob, dave, index, "w")
    put(dave, index, b"from dave")
    assert [get(user, index) for user in (alice, bob, carol)] == [b"from dave"] * 3
    assert "takes the read right" in dave.fails("dht", "get", index)
    assert "takes the write right" in carol.fails("dht", "put", index)
    assert "takes the admin right" in dave.fails("dht", "set", index, "-x", "u:carol")
    assert "only the owner" in bob.fails("dht", "set", index, "-m", "u:carol:a")
    assert "only the owner" in bob.fails("dht", "set", index, "-x", "u:alice")
    assert "only the owner" in bob.fails("dht", "delete", index)
    report = carol.json("dht", "acl", index)
    assert (report["mechanism"], report["public"]) == (mechanism, False)
    assert [(item["name"], item["rights"]) for item in report["items"]] == [
        ("alice", "rwo"), ("bob", "rwa"), ("carol", "r--"), ("dave", "-w-")]
    assert dave.krac("dht", "acl", index).endswith("cannot see: 3\nuser:dave:-w-")

    # The admin's new key reaches the owner without any hand-over.
    bob.krac("dht", "set", index, "-x", "u:carol,u:dave")
    assert get(alice, index) == get(bob, index) == b"from dave"
    assert "takes the read right" in carol.fails("dht", "get", index)
    assert "takes the write right" in dave.fails("dht", "put", index)

    grant(mechanism, bob, carol, index, "rw")
    removal = alice.run("dht", "set", index, "-x", "u:bob")
    assert removal.returncode == 0
    assert (b"data key has changed" in removal.stderr) == (mechanism != "pk")
    assert "takes the admin right" in bob.fails("dht", "set", index, "-m", "u:bob:r")
    assert "takes the read right" in bob.fails("dht", "get", index)
    put(carol, index, b"last-secret-value")
    if mechanism != "pk":
        assert "lack its present data key" in carol.fails("dht", "get", index)
        assert "lacks the read right" in alice.fails("dht", "key", index, "bob")
        send_key(alice, carol, index)
    assert get(carol, index) == b"last-secret-value"
    assert b"-secret-" not in stored_bytes(network)

    alice.krac("dht", "delete", index)
    assert "no such entry" in alice.fails("dht", "get", index)
    assert "no such entry" in alice.fails("dht", "delete", index)
    put(dave, index, b"mine now", "--public")
    assert get(alice, index) == b"mine now"
    assert b"mine now" in stored_bytes(network)
    assert "takes the write right" in alice.fails("dht", "put", index)


def test_each_mistake_has_its_own_error(network):
    alice, bob, carol = network.alice, network.user("bob"), network.user("carol")
    largest = os.urandom(VALUE_MAX)
    put(alice, "x", largest, "--auth", "oth")
    assert "unknown mechanism 'rsa'" in alice.fails("dht", "put", "--auth", "rsa", "x", code=2)
    assert "uses the mechanism oth" in alice.fails("dht", "put", "--auth", "zkp", "x")
    assert "too large" in alice.fails("dht", "put", "x", stdin=largest + b"!")
    assert "is encrypted" in alice.fails("dht", "put", "--public", "x")
    assert "1 to 1024 bytes" in alice.fails("dht", "get", "", code=2)
    assert "1 to 1024 bytes" in alice.fails("dht", "get", "i" * 1025, code=2)
    assert "--auth zkp" in alice.fails("dht", "put", "--rounds", "20", "y", code=2)
    weak = alice.run("dht", "put", "--auth", "zkp", "--rounds", "20", "weak")
    assert weak.returncode == 0 and b"2^20 tries" in weak.stderr
    assert "takes 20 rounds" in alice.fails("dht", "put", "--auth=zkp", "--rounds=128", "weak")
    assert "-m, -x or -b" in alice.fails("dht", "set", "x", code=2)
    for spec, expected in [("u:bob:rx", "no rights"), ("u:bob", "u:NAME:RIGHTS"),
                           ("g:team:r", "not to groups"), ("u:bob:r,", "u:NAME:RIGHTS")]:
        assert expected in alice.fails("dht", "set", "x", "-m", spec, code=2)
    assert "krac contact add" in alice.fails("dht", "set", "x", "-m", "u:nobody:r")

    grant_bob = ["dht", "set", "x", "-m", "u:bob:r"]
    assert "krac dht auth" in alice.fails(*grant_bob)
    for token, expected in [(carol.krac("dht", "auth", "x"), "someone who gets no rights"),
                            (bob.krac("dht", "auth", "--auth", "oth", "y"), "another index")]:
        assert expected in alice.fails(*grant_bob, "--authenticator", token)
    assert alice.json("dht", "acl", "x")["version"] == 1

    grant("oth", alice, bob, "x", "r")
    old_key = alice.krac("dht", "key", "x", "bob")
    assert "another user" in carol.fails("dht", "accept", "x", old_key)
    assert get(bob, "x") == largest
    key_file, = bob.home.glob("data-key-*")
    sound = key_file.read_bytes()
    key_file.write_bytes(b"\2" + sound[1:])
    assert "newer release" in bob.fails("dht", "get", "x")
    assert "newer release" in bob.fails("dht", "accept", "x", old_key)
    assert key_file.read_bytes() == b"\2" + sound[1:]
    key_file.write_bytes(sound)
    alice.krac("dht", "set", "x", "-b")
    assert "has been replaced" in bob.fails("dht", "accept", "x", old_key)
    assert get(alice, "x") == largest


def test_a_first_set_makes_the_owner(network):
    alice, bob = network.alice, network.user("bob")
    token = bob.krac("dht", "auth", "--auth", "zkp", "x")
    alice.krac("dht", "set", "--public", "x", "-m", "u:bob:w", "--authenticator", token)
    assert "no value yet" in bob.fails("dht", "get", "x")
    assert b"is public" in bob.run("dht", "put", "x").stderr
    assert get(alice, "x") == b""
    assert "only the owner" in bob.fails("dht", "delete", "x")


def test_racing_first_writes_leave_one_owner(network):
    users = [network.alice, network.user("bob"), network.user("carol")]
    with ThreadPoolExecutor(len(users)) as pool:
        for index in map(str, range(8)):
            runs = pool.map(lambda user: user.run("dht", "put", "--public", index,
                                                  stdin=user.name.encode()), users)
            winners = [user.name for user, run in zip(users, runs) if run.returncode == 0]
            assert winners == [get(users[0], index).decode()]


def test_works_with_k_peers_down_and_teaches_them_later(scratch):
    network = Network(scratch, k=2)
    alice = network.alice
    for mechanism in MECHANISMS:
        put(alice, mechanism, b"old", "--auth", mechanism)
    for peer in network.peers[:2]:
        peer.kill()
    for mechanism in MECHANISMS:
        put(alice, mechanism, b"newer")
        put(alice, mechanism, b"newest")
    for peer in network.peers[:2]:
        peer.start()
    for peer in network.peers[3:]:
        peer.kill()
    for mechanism in MECHANISMS:
        assert get(alice, mechanism) == b"newest"
        put(alice, mechanism, b"last")
        assert get(alice, mechanism) == b"last"
