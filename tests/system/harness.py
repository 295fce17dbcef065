"""Real users, peers and mounts in a scratch directory. Every wait has a deadline."""
from __future__ import annotations

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Callable, Union

ROOT = Path(__file__).resolve().parents[2]
KRAC = Path(os.environ.get("KRAC", ROOT / "build" / "krac")).resolve()
TIMEOUT = 60.0  # seconds; generous, because sanitizers and busy machines are slow

Word = Union[str, int, Path]

# Runs the words that follow in a new mount namespace. That starts with a copy of every other
# test's mount, which would keep its daemon running after it has been unmounted.
OWN_MOUNTS = ("/usr/bin/unshare", "--mount", "sh", "-c",
              'umount --all --lazy --no-canonicalize --quiet --types fuse.kracfs; exec "$@"', "sh")


def wait_until(condition: Callable[[], object], what: str, timeout: float = TIMEOUT) -> None:
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)


def listening(port: int) -> bool:
    """Asks the kernel's table, since a probing connection would show in a peer's log."""
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    return any(row[1].endswith(f":{port:04X}") and row[3] == "0A" for row in rows)


def mount_points() -> list[Path]:
    """From the kernel's table, since stat() fails or hangs on a mount whose daemon is gone."""
    fields = [line.split()[1] for line in Path("/proc/mounts").read_bytes().splitlines()]
    return [Path(os.fsdecode(field.decode("unicode_escape").encode("latin-1"))) for field in fields]


def kill(pid: int, number: int = signal.SIGKILL) -> None:
    try:
        os.kill(pid, number)
    except ProcessLookupError:
        pass


class Process:
    """A krac command, or another program, in the background, with its output in a file."""

    def __init__(self, user: User, words: tuple[Word, ...], program: Path = KRAC) -> None:
        self.log_path = user.scratch.unique(f"{user.name}.log")
        with open(self.log_path, "wb") as log:
            self.popen = subprocess.Popen([program, *map(str, words)], env=user.environment,
                                          cwd=user.scratch.path, stdin=subprocess.DEVNULL,
                                          stdout=log, stderr=log)
        self.pid, self.paused = self.popen.pid, False
        user.scratch.children.append(self)

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        """Fails at once, with the process's own words, if it ends first."""
        wait_until(lambda: condition() or self.popen.poll() is not None, what)
        assert condition(), f"exit {self.popen.returncode} before {what}: {self.log()}"

    def send(self, number: int) -> None:
        self.paused = number == signal.SIGSTOP or (self.paused and number != signal.SIGCONT)
        self.popen.send_signal(number)

    def resume(self) -> None:
        """A needless SIGCONT can hang LeakSanitizer, which stops a process to examine it."""
        if self.paused:
            self.send(signal.SIGCONT)

    def wait(self) -> int:
        return self.popen.wait(TIMEOUT)

    def stop(self, number: int = signal.SIGTERM) -> int:
        self.send(number)
        self.resume()
        return self.wait()


class User:
    """One KRAC_HOME. It has no identity until a command makes one."""

    def __init__(self, scratch: Scratch, name: str) -> None:
        self.scratch, self.name = scratch, name
        self.home = scratch.path / f"home.{name}"
        self.environment: dict[str, str] = {**scratch.environment, "KRAC_HOME": str(self.home)}

    def run(self, *words: Word, stdin: bytes = b"",
            timeout: float = TIMEOUT) -> subprocess.CompletedProcess[bytes]:
        return subprocess.run([KRAC, *map(str, words)], env=self.environment, input=stdin,
                              cwd=self.scratch.path, capture_output=True, timeout=timeout)

    def krac(self, *words: Word, stdin: bytes = b"", timeout: float = TIMEOUT) -> str:
        """Runs a command that must succeed, and returns its output without the last newline."""
        done = self.run(*words, stdin=stdin, timeout=timeout)
        assert done.returncode == 0, f"krac {words} exited {done.returncode}: {done.stderr!r}"
        return done.stdout.decode().removesuffix("\n")

    def json(self, *words: Word) -> Any:
        return json.loads(self.krac(*words, "--json"))

    def fails(self, *words: Word, code: int = 1, stdin: bytes = b"") -> str:
        """Runs a command that must fail with one line and no output, and returns that line."""
        done = self.run(*words, stdin=stdin)
        line = done.stderr.decode()
        assert (done.returncode, done.stdout) == (code, b""), f"krac {words}: {done}"
        assert line.startswith("krac: ") and line.count("\n") == 1 and line.endswith("\n"), line
        return line[:-1]

    def spawn(self, *words: Word) -> Process:
        return Process(self, words)

    def key(self) -> str:
        return self.krac("id", "show")

    def mount(self, link: str | None = None, options: str | None = None,
              foreground: bool = True) -> Mount:
        path = self.scratch.unique(f"mnt.{self.name}")
        path.mkdir()
        mount = Mount(self, path, link, options, foreground)
        mount.start()
        return mount


class Mount:
    """In the foreground the daemon is a child, so a test can kill it and see its exit code."""

    def __init__(self, user: User, path: Path, link: str | None, options: str | None,
                 foreground: bool) -> None:
        self.user, self.path, self.foreground = user, path, foreground
        self.words: list[Word] = ["mount", *([link] if link else []), path]
        self.words += ["-o", options] if options else []
        self.process: Process | None = None

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    def mounted(self) -> bool:
        return self.path in mount_points()

    def start(self) -> None:
        if self.foreground:
            self.process = self.user.spawn(*self.words, "-f")
            self.process.wait_until(self.mounted, f"{self.path} is mounted")
        else:
            self.user.krac(*self.words)

    def unmount(self) -> None:
        subprocess.run(["fusermount3", "-u", self.path], check=True, timeout=TIMEOUT)
        if self.process:
            assert self.process.wait() == 0, self.process.log()

    def remount(self) -> None:
        self.unmount()
        self.start()

    def kill(self, detach: bool = True) -> None:
        """SIGKILL. Without `detach` the dead mount point stays, as after a real crash."""
        assert self.process, "only a mount in the foreground can be killed"
        self.process.stop(signal.SIGKILL)
        if detach:
            subprocess.run(["fusermount3", "-uz", self.path], check=True, timeout=TIMEOUT)


class Peer:
    def __init__(self, scratch: Scratch, name: str) -> None:
        self.name, self.operator = name, User(scratch, name)
        self.directory = scratch.unique(name)
        self.port = scratch.free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.key = self.operator.krac("peer", "init", self.directory)
        self.options: list[Word] = []  # for every start
        self.process: Process

    def start(self, *options: Word) -> None:
        self.process = self.operator.spawn("peer", "run", self.directory, *self.options, *options)
        self.process.wait_until(lambda: listening(self.port), f"{self.name} listens")

    def kill(self) -> None:
        self.process.stop(signal.SIGKILL)

    def stop(self) -> None:
        assert self.process.stop() == 0, self.process.log()

    def pause(self) -> None:
        self.process.send(signal.SIGSTOP)

    def resume(self) -> None:
        self.process.resume()

    def restart(self, *options: Word) -> None:
        self.kill()
        self.start(*options)


class Network:
    """Running peers on loopback. Alice is the authority."""

    def __init__(self, scratch: Scratch, k: int = 1, peers: int | None = None,
                 replicas: int | None = None, peer_options: tuple[Word, ...] = (),
                 route: Callable[[Peer], str] | None = None) -> None:
        """`route` gives a peer's address in the roster, if something stands in front of it."""
        self.scratch = scratch
        self.alice = scratch.user("alice")
        self.users = [self.alice]
        self.alice.krac("net", "create", "-k", k, "--replicas", replicas or 2 * k + 1)
        self.peers = [Peer(scratch, f"p{i}") for i in range(peers or replicas or 2 * k + 1)]
        for peer in self.peers:
            address = route(peer) if route else peer.address
            self.alice.krac("net", "add", peer.name, peer.key, address)
        self.invite = scratch.unique("invite")
        self.invite.write_text(self.alice.krac("net", "invite") + "\n")
        for peer in self.peers:
            peer.options = ["--join", self.invite, *peer_options]
            peer.options += ["--listen", peer.address] if route else []
            peer.start()

    def waiting_peer(self, name: str, *options: Word) -> Peer:
        """A running peer that is not in the roster yet."""
        peer = Peer(self.scratch, name)
        peer.options = ["--join", self.invite, "--listen", peer.address, *options]
        peer.start()
        return peer

    def add(self, name: str, *options: Word) -> Peer:
        peer = self.waiting_peer(name, *options)
        self.alice.krac("net", "add", name, peer.key, peer.address)
        self.peers.append(peer)
        return peer

    def remove(self, peer: Peer, *options: Word) -> None:
        self.alice.krac("net", "remove", peer.name, *options)
        self.peers.remove(peer)

    def user(self, name: str) -> User:
        """A new member, who is a contact of each earlier one and has them as contacts."""
        user = self.scratch.user(name)
        user.krac("net", "join", self.invite)
        for other in self.users:
            user.krac("contact", "add", other.name, other.key())
            other.krac("contact", "add", name, user.key())
        self.users.append(user)
        return user


class Scratch:
    """A directory whose mounts and processes end with it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="krac-test-")).resolve()
        self.path.chmod(0o755)
        self.children: list[Process] = []
        self.ports: set[int] = set()
        self.names = 0
        # HOME keeps krac away from the real one, and marks the daemons that belong to this test.
        self.environment: dict[str, str] = {**os.environ, "HOME": str(self.path)}
        for name in ("KRAC_HOME", "XDG_DATA_HOME"):
            self.environment.pop(name, None)

    def unique(self, stem: str) -> Path:
        self.names += 1
        return self.path / f"{stem}.{self.names}"

    def free_port(self) -> int:
        """Below the ephemeral range, so that no outgoing connection takes it during a restart."""
        worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])  # each has its own ports
        for port in random.sample(range(10000 + worker % 16, 32768, 16), 1000):
            with socket.socket() as probe:
                try:
                    probe.bind(("127.0.0.1", port))
                except OSError:
                    continue
            if port not in self.ports:
                self.ports.add(port)
                return port
        raise AssertionError("no port is free")

    def user(self, name: str, identity: bool = True) -> User:
        user = User(self, name)
        if identity:
            user.krac("id", "new", name)
        return user

    def processes(self, command: str | None = None) -> list[int]:
        """The live krac processes of this test, detached ones too; `command` is as ps shows it."""
        found, mark = [], f"HOME={self.path}".encode()
        for entry in Path("/proc").glob("[0-9]*"):
            try:
                if ((entry / "exe").samefile(KRAC)
                        and mark in (entry / "environ").read_bytes().split(b"\0")
                        and command in (None, (entry / "comm").read_text().strip())):
                    found.append(int(entry.name))
            except OSError:
                continue  # it has ended, or is someone else's
        return found

    def close(self, logs: bool = True) -> None:
        """Ends things gently first, so that sanitizers get to check each exit."""
        for child in self.children:
            child.resume()
        for path in reversed(mount_points()):
            if self.path in path.parents:
                subprocess.run(["fusermount3", "-uz", path], timeout=TIMEOUT)
        try:
            for child in reversed(self.children):
                child.stop()
            wait_until(lambda: not self.processes(), "every daemon has ended")
        finally:
            for pid in self.processes():
                kill(pid)
            for child in self.children:
                child.stop(signal.SIGKILL)
                if logs and child.log():  # pytest shows this if the test failed
                    print(f"--- {child.log_path.name}: {child.popen.args!r}\n{child.log()[-4000:]}")
            shutil.rmtree(self.path, ignore_errors=True)
