"""A revocation holds against a file whose entry arrives after the sweep."""
import errno
import os
import signal
import time

import pytest

import damage
from harness import wait_until
from team import Team, Thief, appears, leave_ghost
from trees import errno_of, run


@pytest.fixture
def team(network):
    return Team(network, large=1)


def strand(team, mount, name):
    """Leaves `mount` asleep with a new file that is named and signed, but that no peer has."""
    handle = os.open(mount / name, os.O_CREAT | os.O_WRONLY, 0o666)
    os.write(handle, b"EARLY")
    time.sleep(0.1)  # for the commit of the name
    for peer in team.network.peers:
        peer.kill()
    with pytest.raises(OSError):
        os.close(handle)
    mount.process.send(signal.SIGSTOP)
    for peer in team.network.peers:
        peer.start()
    wait_until(lambda: os.path.exists(team.project), "the peers are back")


def texts(directory):
    return {path.name: path.read_text() for path in directory.iterdir() if path.is_file()}


def test_a_late_file_never_gets_its_name_back(team):
    team.alice.krac("share", team.project, "bob", "--write")
    laptop = team.alice.mount()
    strand(team, laptop, "project/notes")
    with Thief(team, team.bob) as thief:
        thief.read()
        done = team.alice.run("setfacl", "-x", "u:bob", team.project)
        assert done.returncode == 0 and b"notes: its file has not arrived" in done.stderr
        laptop.process.resume()
        wait_until(lambda: "EARLY" in texts(team.project).values(), "the late file is kept")
        assert (team.project / "notes").read_text() == ""
        for name in texts(team.project):
            (team.project / name).write_text("LATER")
        assert b"LATER" not in thief.read()


def move_away(team):
    (team.home / "private").mkdir(0o700)
    (team.project / "sub").rename(team.home / "private/sub")
    team.project = team.home / "private"


ROUTES = {
    "narrow": lambda team: team.alice.krac("setfacl", "-m", "u:bob:-", team.project),
    "strip": lambda team: team.alice.krac("setfacl", "-R", "-b", team.project),
    "rekey": lambda team: team.alice.krac("rekey", "-R", "--revoke", "bob", team.project),
    "chmod": lambda team: run("chmod", "700", team.project),
    "stock": lambda team: run("setfacl", "-b", team.project),
    "move": move_away,
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_revocation_takes_over_a_name_without_an_entry(team, route):
    leave_ghost(team.share(team.bob, "--write"), "sub/ghost")
    appears(team.project / "sub/ghost")
    ROUTES[route](team)
    ghost = team.project / "sub/ghost"
    wait_until(lambda: team.alice.run("link", ghost).returncode == 0, "it has an entry", 15)
    assert team.owner(ghost) == "alice"
    assert "not shared" in team.bob.fails("cat", team.alice.krac("link", ghost))


def test_a_name_that_cannot_be_taken_over_fails_each_attempt(team):
    bobs = team.share(team.bob, "--write")
    carols = team.share(team.carol, "--write")
    (carols / "hers").mkdir()
    # Alice can list it, but neither write nor administer it.
    team.carol.krac("setfacl", "-m", "u:alice:rx", carols / "hers")
    handle = os.open(appears(bobs / "hers") / "ghost", os.O_CREAT | os.O_WRONLY)
    time.sleep(0.3)  # for the commit of the name, without which a reader would miss it
    bobs.kill()
    with pytest.raises(OSError):
        os.close(handle)
    for _ in range(2):
        done = team.alice.run("setfacl", "-m", "u:bob:-", team.project)
        assert done.returncode == 1 and b"hers/ghost: it is a name whose file" in done.stderr


def test_a_lost_file_is_reported_and_not_taken_for_a_late_one(team):
    team.alice.krac("share", team.project, "bob", "--write")
    index = damage.index_of(team.alice, team.project / "small")
    team.home.unmount()
    with damage.stopped(*team.network.peers):
        for peer in team.network.peers:
            damage.forget(peer, index)
    team.home.start()
    for words in (["setfacl", "-x", "u:bob"], ["rekey", "-R", "--revoke", "bob", "--discard"]):
        done = team.alice.run(*words, team.project)
        assert done.returncode == 1 and b"project/small: no peer" in done.stderr
    assert errno_of((team.project / "small").read_text) == errno.EIO


def test_a_group_is_not_left_while_a_file_of_its_is_on_the_way(team):
    team.group(team.bob)
    gid = team.alice.json("group", "list")[0]["gid"]
    laptop = team.alice.mount()
    model = team.home / "model"
    model.touch()
    run("setfacl", "-m", f"g:{gid}:r", model)
    acl = os.getxattr(model, "system.posix_acl_access")
    handle = os.open(laptop / "late", os.O_CREAT | os.O_WRONLY, 0o640)
    os.setxattr(handle, "system.posix_acl_access", acl)
    laptop.kill()
    with pytest.raises(OSError):
        os.close(handle)
    done = team.alice.run("group", "remove", "team", "bob")
    assert done.returncode == 1 and b"has not arrived" in done.stderr
    done = team.alice.run("group", "remove", "team", "bob", "--discard")
    assert done.returncode == 0 and b"forgotten" in done.stderr
