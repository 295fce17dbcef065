"""A restored identity that mounts before it joins gets a local network, which a join replaces."""
from __future__ import annotations

import shutil
from typing import Callable

import pytest

from harness import Mount, Network, Scratch, User, wait_until


def test_a_restored_identity_is_warned_and_finds_its_files(network: Network) -> None:
    scratch, alice = network.scratch, network.alice
    (alice.mount() / "thesis").write_text("years of work")
    laptop = scratch.user("laptop", identity=False)
    done = laptop.run("id", "import", "-", stdin=alice.krac("id", "export").encode())
    assert done.returncode == 0 and b"krac net join" in done.stderr
    mount = laptop.mount()
    assert mount.process and "new and empty" in mount.process.log()
    laptop.krac("contact", "add", "bob", scratch.user("bob").key())
    (mount / "probe").write_bytes(bytes(range(256)) * 1000)
    (mount / "probe").unlink()

    assert "is in use" in laptop.fails("net", "join", network.invite)
    mount.unmount()
    laptop.krac("net", "join", network.invite)
    mount.start()
    assert (mount / "thesis").read_text() == "years of work"
    assert "bob" in laptop.krac("contact", "list") and not laptop.json("net", "show")["local"]
    assert not scratch.processes("krac-supervisor")
    laptop.krac("authority", "import", "-", stdin=alice.krac("authority", "export").encode())
    aside, = laptop.home.glob("replaced.*")
    assert sorted(path.name for path in aside.iterdir()) == ["authority", "network", "peers"]


def test_a_new_identity_is_not_warned(nobody: User) -> None:
    mount = nobody.mount()
    assert mount.process and "local network" in mount.process.log()
    assert "new and empty" not in mount.process.log()


def store_for_a_guest(mount: Mount) -> None:
    guest = mount.user.scratch.user("guest")
    guest.krac("net", "join", "-", stdin=mount.user.krac("net", "invite").encode())
    theirs = guest.mount()
    (theirs / "file").write_text("theirs")
    theirs.unmount()


HOLDINGS: dict[str, Callable[[Mount], object]] = {
    "an empty file": lambda mount: (mount / "file").touch(),
    "an empty directory": lambda mount: (mount / "directory").mkdir(),
    "a named entry": lambda mount: mount.user.krac("dht", "put", "entry", stdin=b"value"),
    "a group": lambda mount: mount.user.krac("group", "create", "team"),
    "another user's file": store_for_a_guest,
}


@pytest.fixture
def invite(scratch: Scratch) -> object:
    return Network(scratch, k=0).invite


@pytest.mark.parametrize("holding", HOLDINGS)
def test_a_local_network_that_holds_anything_stays(nobody: User, invite: str, holding: str) -> None:
    mount = nobody.mount()
    HOLDINGS[holding](mount)
    mount.unmount()
    before = (nobody.home / "network").read_bytes()
    assert "it holds data" in nobody.fails("net", "join", invite)
    assert (nobody.home / "network").read_bytes() == before
    assert not list(nobody.home.glob("replaced.*"))


def test_a_local_network_that_cannot_be_checked_stays(nobody: User, invite: str) -> None:
    nobody.mount().unmount()
    wait_until(lambda: not nobody.scratch.processes("krac-supervisor"), "the peers have stopped")
    (nobody.home / "peers/local2/store.db").unlink()
    assert "which stays" in nobody.fails("net", "join", invite)
    shutil.rmtree(nobody.home / "peers")
    assert "which stays" in nobody.fails("net", "join", invite)
    assert nobody.json("net", "show")["local"]
