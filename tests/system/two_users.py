"""Alice's folder, Bob's mount of it, and ways to catch a mount at a bad moment."""
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

from harness import TIMEOUT
from workload import CACHE_TRUST


class Folder:
    """`here` is on Alice's mount, and `there` is the same folder on Bob's."""

    def __init__(self, network):
        self.network, self.alice, self.bob = network, network.alice, network.user("bob")
        self.alices = self.alice.mount()
        self.here = self.alices / "folder"
        self.here.mkdir()
        self.link = self.alice.krac("share", self.here, "bob", "--write")
        self.bobs = self.bob.mount(self.link)
        self.there = self.bobs.path


@contextmanager
def asleep(mount):
    mount.process.send(signal.SIGSTOP)
    try:
        yield
    finally:
        mount.process.resume()


def let_caches_expire():
    time.sleep(CACHE_TRUST)


def write(path, data, mode=0o666):
    """With this mode whatever the umask, as under a default ACL."""
    fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)
    with open(fd, "wb") as file:
        file.write(data)


def contents(top):
    """Each file below `top` with its bytes, and with the date cut out of a conflict copy's name."""
    found = {}
    for path in sorted(top.rglob("*")):
        stem, copy, rest = str(path.relative_to(top)).partition(".conflict-")
        name = stem + (".conflict" + rest[len("20260101-120000-abcd"):] if copy else "")
        if path.is_file():
            assert name not in found, f"{name} is there twice"
            found[name] = path.read_bytes()
    return found


def exported(user, destination):
    """What was set aside, named as by contents()."""
    user.krac("sync", "--export", destination)
    return contents(destination) if destination.exists() else {}


class Program:
    """
    Python in a process of its own. Each child of the test would close its copies of the test's
    descriptors, and so commit them, or hang on a mount that sleeps.
    """

    LOOP = """
import os, sys
from trees import noise
for line in sys.stdin:
    try:
        exec(line)
        print(0, flush=True)
    except OSError as error:
        print(error.errno, flush=True)
"""

    def __init__(self, directory):
        self.popen = subprocess.Popen(
            [sys.executable, "-B", "-c", self.LOOP], cwd=directory, text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.path.dirname(__file__)})

    def errno_of(self, line):
        print(line, file=self.popen.stdin, flush=True)
        return int(self.popen.stdout.readline())

    def does(self, line):
        assert self.errno_of(line) == 0, line

    def end(self):
        self.popen.communicate(timeout=TIMEOUT)
