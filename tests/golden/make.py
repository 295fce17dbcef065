#!/usr/bin/python3
"""Makes a small network that uses every stored format, with a listing of what it holds.

Usage: tests/golden/make.py format-N.tar.xz     As root. Its keys protect nothing.
"""
import json
import os
import stat
import sys
import tarfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
from golden import MECHANISMS, PORTS, acls, listing, start_peer, users  # noqa: E402
from harness import Scratch, wait_until  # noqa: E402
from trees import MIB, noise  # noqa: E402


def found_network(scratch, alice, others):
    """The last peer joins later, so that the stores have been through a handover."""
    alice.krac("id", "new", "alice")
    alice.krac("net", "create", "-k", 1)
    keys = {name: alice.krac("peer", "init", name) for name in PORTS}
    for name in list(PORTS)[:-1]:
        alice.krac("net", "add", name, keys[name], f"127.0.0.1:{PORTS[name]}")
    (scratch.path / "invite").write_text(alice.krac("net", "invite"))
    for user in others:
        user.krac("id", "new", user.name)
        user.krac("net", "join", "invite")
    peers = [start_peer(scratch, name) for name in PORTS]
    for user in others:
        alice.krac("contact", "add", user.name, user.key())
        user.krac("contact", "add", "alice", alice.key())
    return peers, lambda: alice.krac("net", "add", "p3", keys["p3"], f"127.0.0.1:{PORTS['p3']}")


def make_each_kind(top):
    top.mkdir()
    (top / "empty").touch()
    (top / "inline").write_text("short enough to lie in its record\n")
    (top / "naïve ☃ name").write_text("a name beyond ASCII\n")
    (top / "tree").write_bytes(noise(70000))
    with open(top / "sparse", "wb") as file:
        file.seek(9 * MIB)
        file.write(b"after a hole, under two levels of nodes")
    os.setxattr(top / "inline", "user.colour", b"green")
    os.utime(top / "inline", ns=(1, -86400 * 10**9))
    (top / "tree").chmod(0o4600)
    (top / "symlink").symlink_to("inline")
    os.mkfifo(top / "fifo")
    os.mknod(top / "socket", stat.S_IFSOCK | 0o644)
    os.mknod(top / "character", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    os.mknod(top / "block", stat.S_IFBLK | 0o600, os.makedev(7, 0))
    (top / "paged").mkdir()
    for i in range(40):
        os.link(top / "empty", top / "paged" / f"{i:0250}")
    (top / "paged" / f"{0:0250}").rename(top / "moved")
    (top / "deleted").write_text("leaves a tombstone")
    (top / "deleted").unlink()


def make_shares(home, alice, bob):
    """Bob may write the project through a group, and Carol administers one file of it."""
    for name in ("project", "rekeyed"):
        (home / name).mkdir()
        (home / name / "plan").write_bytes(noise(20000, seed=name))
    alice.krac("group", "create", "team")
    for member in ("bob", "carol"):
        alice.krac("group", "add", "team", member)
    links = {"project": alice.krac("share", home / "project", "team", "--write")}
    alice.krac("group", "remove", "team", "carol")
    links["administered"] = alice.krac("share", home / "project/plan", "carol", "--admin")
    bobs = bob.mount(links["project"])
    (bobs / "by-bob").write_text("Bob owns this\n")
    bobs.unmount()
    wait_until((home / "project/by-bob").exists, "Alice sees Bob's file")
    links["rekeyed"] = alice.krac("share", home / "rekeyed/plan", "bob")
    alice.krac("rekey", "--revoke", "bob", home / "rekeyed/plan")
    links["anyone"] = alice.krac("link", "--anyone", home / "kinds/inline")
    return links


def make_named(alice, bob):
    for mechanism in MECHANISMS:
        alice.krac("dht", "put", "--auth", mechanism, mechanism, stdin=mechanism.encode())
        grant = ["dht", "set", mechanism, "-m", "u:bob:rw"]
        if mechanism == "pk":
            alice.krac(*grant)
            continue
        alice.krac(*grant, "--authenticator", bob.krac("dht", "auth", mechanism))
        bob.krac("dht", "accept", mechanism, alice.krac("dht", "key", mechanism, "bob"))
    alice.krac("dht", "put", "--public", "public", stdin=b"public")
    alice.krac("dht", "put", "deleted", stdin=b"deleted")
    alice.krac("dht", "delete", "deleted")


def anonymous(member):
    member.uname = member.gname = ""
    return member


def make(scratch, archive):
    (scratch.path / "passphrase").write_text("throwaway\n")
    alice, bob, carol = users(scratch)
    peers, grow = found_network(scratch, alice, [bob, carol])
    home = alice.mount()
    make_each_kind(home / "kinds")
    links = make_shares(home, alice, bob)
    make_named(alice, bob)
    grow()
    home.remount()
    expected = {"files": listing(home.path), "acls": acls(alice, home.path), "links": links,
                "recovery": alice.krac("id", "export")}
    (scratch.path / "expected.json").write_text(json.dumps(expected, indent=1))
    home.unmount()
    assert [peer.stop() for peer in peers] == [0] * len(peers)
    with tarfile.open(archive, "w:xz") as tar:
        for name in ("expected.json", "invite", "passphrase", *PORTS, alice.home.name,
                     bob.home.name, carol.home.name):
            tar.add(scratch.path / name, name, filter=anonymous)


def main(archive):
    if os.path.exists(archive):
        sys.exit(f"{archive} exists; a released format's network is never made again")
    os.umask(0o022)
    scratch = Scratch()
    try:
        make(scratch, archive)
    finally:
        scratch.close(logs=sys.exc_info()[0] is not None)


if __name__ == "__main__":
    main(*sys.argv[1:])
