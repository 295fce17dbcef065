"""One identity on several machines: what comes back, and how the address books merge."""
import contextlib
import os


def device(network, name):
    user = network.scratch.user(name, identity=False)
    user.krac("id", "import", network.alice.krac("id", "export"))
    user.krac("net", "join", network.invite)
    return user


@contextlib.contextmanager
def offline(*users):
    for user in users:
        (user.home / "network").rename(user.home / "away")
    yield
    for user in users:
        (user.home / "away").rename(user.home / "network")


def book(user):
    return [(c["name"], c["key"], c["uid"]) for c in user.json("contact", "list")]


def test_an_empty_machine_gets_files_contacts_and_grants_back(scratch, network):
    alice, bob = network.alice, network.user("bob")
    alice.krac("contact", "add", "bob", bob.key(), "--uid", 4321)
    alice.krac("contact", "add", "a-name-to-hide", scratch.user("other").key())
    first = alice.mount()
    (first / "file").write_text("one")
    link = alice.krac("share", first / "file", "bob")

    laptop = device(network, "laptop")
    second = laptop.mount()
    assert (4321).to_bytes(4, "little") in os.getxattr(second / "file", "system.posix_acl_access")
    assert book(laptop) == book(alice) and "user:bob:r--" in laptop.krac("getfacl", link)
    (second / "file").write_text("two")
    assert bob.krac("cat", link) == "two"
    stored = [path for peer in network.peers for path in peer.directory.rglob("*")]
    assert not any(b"a-name-to-hide" in path.read_bytes() for path in stored if path.is_file())


def test_concurrent_changes_merge(scratch, network):
    alice, laptop = network.alice, device(network, "laptop")
    keys = {name: scratch.user(name).key() for name in "bcdefghij"}
    adders = [(alice, laptop)[i % 2].spawn("contact", "add", name, keys[name])
              for i, name in enumerate("bcdefg")]
    assert [adder.wait() for adder in adders] == [0] * 6
    assert [name for name, _, _ in book(device(network, "third"))] == list("bcdefg")
    assert book(alice) == book(laptop)
    with offline(alice, laptop):
        alice.krac("contact", "remove", "b")
        laptop.krac("contact", "add", "b", keys["b"], "--uid", 5000)
        laptop.krac("contact", "remove", "c")
        laptop.krac("contact", "add", "d", keys["d"], "--uid", 5001)
        alice.krac("contact", "add", "h", keys["h"], "--uid", 5002)
        laptop.krac("contact", "add", "i", keys["i"], "--uid", 5002)
    book(alice)
    merged = book(laptop)
    assert merged == book(alice) and [name for name, _, _ in merged] == list("defghi")
    assert [uid for _, _, uid in merged if uid < 10000] == [5001]


def test_a_key_changed_elsewhere_waits_for_consent(scratch, network):
    alice, laptop = network.alice, device(network, "laptop")
    old, new, rival = (scratch.user(name) for name in ("old", "new", "rival"))
    mount = laptop.mount()
    alice.krac("contact", "add", "daemon", old.key())  # a local account's name, too
    laptop.krac("setfacl", "--test", "-m", "u:daemon:r", mount.path)
    alice.krac("contact", "add", "--replace", "daemon", new.key())
    for words in (["setfacl", "-m", "u:daemon:r", mount.path], ["share", mount.path, "daemon"]):
        done = laptop.run(*words)
        assert done.returncode == 1 and b"krac contact accept daemon" in done.stderr, done
    assert book(laptop) == [("daemon", new.key(), None)]
    assert "no key of" in laptop.fails("contact", "accept", "daemon",
                                       rival.krac("id", "show", "--fingerprint"))
    laptop.krac("contact", "accept", "daemon", new.krac("id", "show", "--fingerprint"))
    assert book(laptop) == book(alice)

    with offline(alice):
        alice.krac("contact", "add", "bob", old.key())
    laptop.krac("contact", "add", "bob", rival.key())
    for user in (alice, laptop):
        assert sorted(book(user)[1:]) == sorted(("bob", u.key(), None) for u in (old, rival))
    alice.krac("contact", "accept", "bob", old.krac("id", "show", "--fingerprint"))
    assert book(alice)[0][:2] == ("bob", old.key()) and ("bob", old.key(), None) in book(laptop)
