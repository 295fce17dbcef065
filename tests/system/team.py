"""Alice, Bob and Carol, and a project of Alice's."""
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

from harness import KRAC, TIMEOUT, wait_until
from second_reader import read_token
from trees import MIB, noise


class Team:
    """Alice's project, which holds a file and a subdirectory with another."""

    def __init__(self, network, large=MIB):
        self.network = network
        self.alice, self.bob, self.carol = network.alice, network.user("bob"), network.user("carol")
        self.home = self.alice.mount()
        self.project = self.home / "project"
        previous = os.umask(0o022)
        (self.project / "sub").mkdir(parents=True)
        (self.project / "small").write_text("small")
        (self.project / "sub/large").write_bytes(noise(large))
        os.umask(previous)

    def share(self, user, *options):
        return user.mount(self.alice.krac("share", self.project, user.name, *options))

    def group(self, *members):
        self.alice.krac("group", "create", "team")
        for member in members:
            self.alice.krac("group", "add", "team", member.name)

    def owner(self, path):
        return self.alice.json("getfacl", path)[0]["owner"]

    def index(self, path):
        return index_of(self.alice.krac("link", path))

    def stored(self):
        """What the first peer holds: each entry's index, in hex, with the state of its tiers."""
        peer, copy = self.network.peers[0], self.network.scratch.unique("store")
        peer.pause()
        stat = Path(f"/proc/{peer.process.pid}/status")
        wait_until(lambda: "T (stopped)" in stat.read_text(), "the peer holds still")
        shutil.copytree(peer.directory, copy, ignore=shutil.ignore_patterns("blocks"))
        peer.resume()
        entries = {}
        with closing(sqlite3.connect(copy / "store.db")) as database:
            for index, state in database.execute("SELECT entry, state FROM tiers ORDER BY tier"):
                entries.setdefault(index.hex(), []).append(state)
        return entries


class Thief:
    """A user who forgets no key, and to whom a peer gives every index."""

    def __init__(self, team, user):
        self.team = team
        self.popen = subprocess.Popen([KRAC.parent / "tests/hostile/thief"], env=user.environment,
                                      stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def order(self, *words):
        print(*words, file=self.popen.stdin, flush=True)
        lines = []
        for line in self.popen.stdout:
            if line == "done\n":
                return lines
            lines.append(tuple(line.split()))
        raise AssertionError(f"the thief gave up on {words}")

    def read(self):
        for index in self.team.stored():
            self.order("index", index)
        loot = self.team.network.scratch.unique("loot")
        self.order("read", loot)
        return loot.read_bytes()

    def write(self):
        return set(self.order("write"))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.stdin.close()
        assert self.popen.wait(TIMEOUT) == 0


def leave_ghost(mount, name):
    """Kills the mount as it makes a file. A sweep waits 2.5 s for the entry of such a name."""
    subprocess.run(["sh", "-c", 'exec 3> "$0"; kill -9 $1', mount / name, str(mount.process.pid)])


def index_of(link):
    return read_token(link).rest[8:40].hex()


def appears(path):
    wait_until(lambda: os.path.lexists(path), f"{path} appears")
    return path


def items(text):
    return [line for line in text.splitlines() if line and not line.startswith("#")]


def paths_below(top):
    return [top, *top.rglob("*")]


def write_everywhere(top, marker):
    """Into old files, new files, and the names of both kinds of directory."""
    for path in paths_below(top):
        if path.is_dir():
            (path / f"{marker}-directory").mkdir()
            (path / f"{marker}-directory/new").write_text(marker)
            (path / f"{marker}-file").write_text(marker)
        else:
            with open(path, "a") as file:
                file.write(marker)
