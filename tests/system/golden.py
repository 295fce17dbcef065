"""What tests/golden/make.py and test_golden.py share: a network in a directory, and its listing."""
import os
import stat
import tarfile

from harness import ROOT, User, listening
from trees import digest

GOLDEN = ROOT / "tests/golden"
# The roster fixes them. No other test takes a port below 10000.
PORTS = {"p0": 9870, "p1": 9871, "p2": 9872, "p3": 9873}
MECHANISMS = ("pk", "zkp", "oth")


def unpack(scratch, archive):
    with tarfile.open(archive) as tar:
        tar.extractall(scratch.path)


def start_peer(scratch, name):
    assert not listening(PORTS[name]), f"port {PORTS[name]} is taken"
    peer = User(scratch, name).spawn("peer", "run", name, "--join", "invite",
                                     "--listen", f"127.0.0.1:{PORTS[name]}")
    peer.wait_until(lambda: listening(PORTS[name]), f"{name} listens")
    return peer


def users(scratch):
    """Carol's identity is under a passphrase."""
    alice, bob, carol = (User(scratch, name) for name in ("alice", "bob", "carol"))
    carol.environment["KRAC_PASSPHRASE_FILE"] = str(scratch.path / "passphrase")
    return alice, bob, carol


def describe(path):
    found = path.lstat()
    facts = {"mode": stat.filemode(found.st_mode), "inode": found.st_ino, "links": found.st_nlink,
             "size": found.st_size, "modified": found.st_mtime_ns, "device": found.st_rdev}
    if path.is_symlink():
        return facts | {"target": os.readlink(path)}
    facts["xattrs"] = {name: os.getxattr(path, name).hex()
                       for name in os.listxattr(path) if name.startswith("user.")}
    return facts | ({"sha256": digest(path)} if path.is_file() else {})


def listing(top):
    return {str(path.relative_to(top)): describe(path) for path in sorted(top.rglob("*"))}


def acls(user, top):
    return {os.path.relpath(entry.pop("file"), top): entry
            for entry in user.json("getfacl", "-R", top)}
