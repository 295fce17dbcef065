"""krac id and krac contact, and the home that they keep their state in."""
import hashlib
import os
import re
import stat
import textwrap

import pytest


def fingerprint(user):
    return user.krac("id", "show", "--fingerprint")


def test_a_recovery_key_restores_the_identity(alice, nobody):
    assert alice.json("id", "show") == {"name": "alice", "key": alice.key(), "passphrase": False,
                                        "fingerprint": fingerprint(alice)}
    for _ in range(2):
        nobody.krac("id", "import", alice.krac("id", "export"))
        assert nobody.json("id", "show") == alice.json("id", "show")


def test_an_identity_is_never_replaced(scratch, alice):
    key, other = alice.key(), scratch.user("bob").krac("id", "export")
    assert "KRAC_HOME" in alice.fails("id", "new", "alice")
    assert "KRAC_HOME" in alice.fails("id", "import", other)
    assert alice.key() == key


def test_one_of_racing_identities_wins(nobody):
    racers = [nobody.spawn("id", "new", f"user{i}") for i in range(8)]
    winners = [f"user{i}" for i, racer in enumerate(racers) if racer.wait() == 0]
    assert winners == [nobody.json("id", "show")["name"]]


def test_a_missing_identity_names_the_cure(nobody):
    assert "krac id new NAME" in nobody.fails("id", "show")


def test_state_is_private_whatever_the_umask(scratch, alice, nobody):
    previous = os.umask(0)
    try:
        nobody.krac("id", "new", "zoë")
        nobody.krac("contact", "add", "alice", alice.key())
        nobody.krac("net", "create")
    finally:
        os.umask(previous)
    assert stat.S_IMODE(nobody.home.stat().st_mode) == 0o700
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in nobody.home.iterdir()}
    assert modes == dict.fromkeys(["authority", "contacts", "identity", "lock", "network"], 0o600)


@pytest.mark.parametrize("variables, expected", [
    ({}, ".local/share/krac"),
    ({"XDG_DATA_HOME": "relative"}, ".local/share/krac"),
    ({"XDG_DATA_HOME": "{}/data"}, "data/krac"),
    ({"XDG_DATA_HOME": "{}/data", "KRAC_HOME": "chosen/here"}, "chosen/here"),
])
def test_where_the_home_is(scratch, nobody, variables, expected):
    del nobody.environment["KRAC_HOME"]
    nobody.environment.update({name: v.format(scratch.path) for name, v in variables.items()})
    nobody.krac("id", "new", "alice")
    assert (scratch.path / expected / "identity").exists()


def test_a_home_that_cannot_be_made_names_the_cure(nobody):
    nobody.home.touch()
    assert "set KRAC_HOME" in nobody.fails("id", "new", "alice")


@pytest.mark.parametrize("name, reader, writer", [
    ("identity", ["id", "show"], ["id", "new", "other"]),
    ("contacts", ["contact", "list"], ["contact", "remove", "bob"]),
    ("network", ["net", "show"], ["net", "create"]),
])
def test_newer_and_damaged_files_are_refused_and_kept(scratch, alice, name, reader, writer):
    alice.krac("contact", "add", "bob", scratch.user("bob").key())
    alice.krac("net", "create")
    path = alice.home / name
    sound = path.read_bytes()
    for contents, expected in [(b"\2" + sound[1:], "was written by a newer release"),
                               (sound[:9] + bytes([sound[9] ^ 1]) + sound[10:], "is damaged"),
                               (sound[:-1], "is damaged"),
                               (b"", "is damaged")]:
        path.write_bytes(contents)
        assert f"{path} {expected}" in alice.fails(*reader)
        assert f"{path} {expected}" in alice.fails(*writer)
        assert path.read_bytes() == contents


@pytest.mark.parametrize("name, version_at", [("identity", None), ("contacts", None),
                                              ("contacts", 0), ("network", None), ("network", 38)])
def test_no_command_touches_a_file_with_anything_newer_in_it(scratch, alice, name, version_at):
    """A book and a roster have versions of their own, inside the file's."""
    key, recovery = scratch.user("bob").key(), alice.krac("id", "export")
    alice.krac("contact", "add", "bob", key)
    alice.krac("net", "create")
    path = alice.home / name
    sound = path.read_bytes()
    newer, body = b"\2" + sound[1:], bytearray(sound[5:-32])
    if version_at is not None:
        body[version_at] = 2
        newer = sound[:5] + body + hashlib.blake2b(f"{name}\0".encode() + body,
                                                   digest_size=32).digest()
    path.write_bytes(newer)
    (scratch.path / "mnt").mkdir()
    commands = [["mount", "mnt"], ["id", "move"], ["group", "create", "team"]]
    commands += {"identity": [["id", "import", recovery], ["id", "passphrase", "--remove"]],
                 "contacts": [["contact", "add", "bob", key]],
                 "network": [["net", "invite"], ["net", "create"]]}[name]
    for words in commands:
        assert f"{path} was written by a newer release; upgrade krac" in alice.fails(*words)
        assert path.read_bytes() == newer


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_token_is_read_as_mail_leaves_it(scratch, alice, encoding):
    mailed = "\r\n> " + " \r\n> ".join(textwrap.wrap(alice.krac("id", "export"), 20)) + "\r\n\r\n"
    path = scratch.path / "krac-recovery-key.txt"
    path.write_bytes(mailed.encode(encoding))
    for name, argument in [("file", path.name), ("stdin", "-"), ("argument", mailed)]:
        user = scratch.user(name, identity=False)
        user.krac("id", "import", argument, stdin=path.read_bytes())
        assert user.key() == alice.key()


def test_bad_tokens_say_what_is_wrong(scratch, alice):
    key = scratch.user("bob").key()
    (scratch.path / "empty").touch()
    for argument, expected in [(key[:-3], "mistyped or cut short"),
                               (key[:20] + ("a" if key[20] != "a" else "b") + key[21:], "mistyped"),
                               (alice.krac("id", "export"), "recovery key, not a user's key"),
                               ("bob.key", "there is no file 'bob.key'"),
                               ("empty", "empty: expected a user's key but got nothing"),
                               ("-", "got nothing")]:
        line = alice.fails("contact", "add", "bob", argument)
        assert expected in line and "krac id show" in line
    assert "Is a directory" in alice.fails("contact", "add", "bob", scratch.path)
    assert "larger than" in alice.fails("contact", "add", "bob", "/dev/zero")
    assert alice.json("contact", "list") == []


def test_contacts_are_added_listed_and_removed(scratch, alice):
    bob, carol = scratch.user("bob"), scratch.user("carol")
    alice.krac("contact", "add", "bob", bob.key(), "--uid", 4321)
    alice.krac("contact", "add", "bob", bob.key())
    alice.krac("contact", "add", "carol", carol.key())
    bob.krac("contact", "add", "caro", carol.key())
    uid = bob.json("contact", "list")[0]["uid"]
    assert alice.json("contact", "list") == [
        {"name": user.name, "uid": number, "key": user.key(), "fingerprint": fingerprint(user),
         "disputed": False} for user, number in [(bob, 4321), (carol, uid)]]
    alice.krac("contact", "add", "carol", carol.key(), "--uid", 4322)
    alice.krac("contact", "remove", "bob")
    assert alice.krac("contact", "list").split() == ["carol", "4322", fingerprint(carol),
                                                     carol.key()]
    assert "unknown contact 'bob'" in alice.fails("contact", "remove", "bob")


def test_no_two_people_share_a_name_a_key_or_a_uid(scratch, alice):
    bob, other = scratch.user("bob").key(), scratch.user("other").key()
    alice.krac("contact", "add", "bob", bob, "--uid", 4321)
    before = alice.json("contact", "list")
    for words, expected in [(["bob", other], "add --replace"),
                            (["robert", bob], "belongs to contact bob"),
                            (["alice", other], "your own name"),
                            (["me", alice.key()], "your own key"),
                            (["carol", other, "--uid", 4321], "stands for bob"),
                            (["carol", other, "--uid", os.getuid()], "stands for alice")]:
        assert expected in alice.fails("contact", "add", *words)
    assert "--uid takes" in alice.fails("contact", "add", "c", other, "--uid", 2**32 - 1, code=2)
    assert alice.json("contact", "list") == before


def test_concurrent_additions_are_all_kept(scratch, alice):
    keys = {f"user{i}": scratch.user(f"user{i}").key() for i in range(12)}
    adders = [alice.spawn("contact", "add", name, key) for name, key in keys.items()]
    assert [adder.wait() for adder in adders] == [0] * len(keys)
    assert {item["name"]: item["key"] for item in alice.json("contact", "list")} == keys


def test_a_fingerprint_checks_a_key(scratch, alice):
    bob, other = scratch.user("bob"), scratch.user("other")
    right = fingerprint(bob)
    assert re.fullmatch("([0-9a-z]{4}-){4}[0-9a-z]{4}", right)
    assert right.encode() in bob.run("id", "show").stderr
    assert "swapped" in alice.fails("contact", "add", "bob", other.key(), "--fingerprint", right)
    for partial in (right[:-1], right[:4], "", right + "0"):
        assert "not a fingerprint" in alice.fails("contact", "add", "bob", bob.key(),
                                                  "--fingerprint", partial, code=2)
    assert alice.json("contact", "list") == []
    spoken = right.replace("-", " ").replace("0", "o").replace("1", "l").upper()
    done = alice.run("contact", "add", "bob", bob.key(), "--fingerprint", spoken)
    assert done.returncode == 0 and right.encode() in done.stderr


def test_a_changed_key_is_never_taken_in_silence(scratch, alice):
    first, second, third = (scratch.user(f"bob{i}") for i in range(3))
    alice.krac("contact", "add", "bob", first.key(), "--uid", 4321)
    line = alice.fails("contact", "add", "bob", second.key())
    assert fingerprint(first) in line and fingerprint(second) in line
    done = alice.run("contact", "add", "--replace", "bob", second.key())
    assert f"--revoke {first.key()}".encode() in done.stderr
    assert [(c["key"], c["uid"]) for c in alice.json("contact", "list")] == [(second.key(), 4321)]
    alice.krac("contact", "remove", "bob")
    done = alice.run("contact", "add", "bob", third.key())
    assert f"has changed from {fingerprint(second)}".encode() in done.stderr
