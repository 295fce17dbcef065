"""A network that the first release stored must open, whole, in every later one."""
import hashlib
import json
import sqlite3
from contextlib import closing

from golden import GOLDEN, MECHANISMS, PORTS, acls, listing, start_peer, unpack, users
from trees import noise, snapshot

ARCHIVE = GOLDEN / "format-1.tar.xz"


def check_everything(scratch, expected, home):
    alice, bob, carol = users(scratch)
    files, links = expected["files"], expected["links"]
    assert listing(home.path) == files
    assert acls(alice, home.path) == expected["acls"]
    alice.krac("fsck", home.path)

    for user, link, name in ((carol, "administered", "project/plan"),
                             (bob, "anyone", "kinds/inline"), (alice, "rekeyed", "rekeyed/plan")):
        assert hashlib.sha256(user.run("cat", links[link]).stdout).hexdigest() == (
            files[name]["sha256"])
    assert "not shared with you" in bob.fails("cat", links["rekeyed"])
    assert "not shared with you" in carol.fails("getfacl", links["project"])
    for name in (*MECHANISMS, "public"):
        assert alice.krac("dht", "get", name) == bob.krac("dht", "get", name) == name
    assert "no such entry" in alice.fails("dht", "get", "deleted")


def write_everything(scratch, expected, home):
    alice, bob, carol = users(scratch)
    project = bob.mount(expected["links"]["project"])
    with open(project / "plan", "ab") as file:
        file.write(b"and more")
    (project / "new").write_bytes(noise(50000))
    (home / "kinds/tree").rename(home / "kinds/paged/tree")
    (home / "kinds/sparse").unlink()
    carol.krac("setfacl", "-m", "o::-", expected["links"]["administered"])
    alice.krac("group", "remove", "team", "bob")
    assert "not shared with you" in bob.fails("cat", expected["links"]["administered"])
    for name in MECHANISMS:
        bob.krac("dht", "put", name, stdin=b"by Bob")
        assert alice.krac("dht", "get", name) == "by Bob"


def test_format_1_opens_verifies_and_takes_writes(scratch):
    unpack(scratch, ARCHIVE)
    expected = json.loads((scratch.path / "expected.json").read_text())
    for name in PORTS:
        start_peer(scratch, name)
    home = users(scratch)[0].mount()
    check_everything(scratch, expected, home)
    write_everything(scratch, expected, home)

    # The recovery key and the first invite alone bring all of it back.
    laptop = scratch.user("laptop", identity=False)
    laptop.krac("id", "import", expected["recovery"])
    laptop.krac("net", "join", "invite")
    again = laptop.mount()
    assert (again / "project/plan").read_bytes() == noise(20000, seed="project") + b"and more"
    assert (again / "project/new").read_bytes() == noise(50000)
    assert (again / "project/by-bob").read_text() == "Bob owns this\n"
    assert (again / "kinds/paged/tree").read_bytes() == noise(70000)
    assert not (again / "kinds/sparse").exists()
    assert "bob" in laptop.krac("contact", "list")
    laptop.krac("fsck", again.path)


def test_a_store_of_a_newer_format_is_refused_by_name_and_left_untouched(scratch, nobody):
    unpack(scratch, ARCHIVE)
    with closing(sqlite3.connect(scratch.path / "p0/store.db")) as database:
        database.execute("PRAGMA user_version = 2")
    (scratch.path / "p0/store.db-wal").touch()  # SQLite makes its log even to read
    before = snapshot(scratch.path / "p0")
    assert "store.db has store format 2" in nobody.fails("peer", "run", "p0")
    assert snapshot(scratch.path / "p0") == before
