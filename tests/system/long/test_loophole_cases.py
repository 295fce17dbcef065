"""Ways around a revocation: stale items, saves and races."""
import os
import signal
import subprocess

import pytest

from harness import wait_until
from team import Team, leave_ghost
from trees import MIB, WRITER, noise, run


@pytest.fixture
def team(network):
    return Team(network, large=100)


def reads(user, team, path):
    return user.run("cat", team.alice.krac("link", path)).returncode == 0


def test_rekey_fails_while_a_default_item_lets_the_users_group_in(team):
    team.group(team.bob)
    team.alice.krac("setfacl", "-d", "-m", "g:team:rw", team.project / "sub")
    (team.project / "sub/drop").write_text("for the team")
    done = team.alice.run("rekey", "-R", "--revoke", "bob", team.project)
    assert done.returncode == 1 and done.stderr.count(b"krac group remove") == 1


def test_a_stale_item_does_not_let_a_former_member_keep_his_files(team):
    team.group(team.bob)
    team.alice.krac("share", team.project, "bob")
    bobs = team.bob.mount(team.alice.krac("share", team.project, "team", "--write"))
    team.alice.krac("setfacl", "-x", "u:bob", team.project)
    (bobs / "his").write_text("Bob's")
    team.alice.krac("group", "remove", "team", "bob")
    assert team.owner(team.project / "his") == "alice"
    assert not reads(team.bob, team, team.project / "his")


def test_setfacl_fails_while_a_former_admin_knows_the_link_secret(team):
    link = team.alice.krac("share", team.project, "bob", "--admin")
    done = team.alice.run("setfacl", "-x", "u:bob", link)
    assert done.returncode == 1 and b"link secret" in done.stderr


def test_a_save_does_not_undo_a_removal_from_the_new_file(team):
    team.alice.krac("share", team.project, "bob")
    team.alice.krac("share", team.project / "small", "carol")
    (team.project / "new").write_text("not for Bob")
    team.alice.krac("setfacl", "-x", "u:bob", "-m", "o::-", team.project / "new")
    (team.project / "new").rename(team.project / "small")
    assert not reads(team.bob, team, team.project / "small")
    assert reads(team.carol, team, team.project / "small")


def test_a_revocation_in_the_middle_of_a_save_misses_nothing(team):
    team.alice.krac("share", team.project, "bob", "--write")
    team.alice.krac("link", team.project / "small")
    (team.project / "new").write_bytes(noise(24 * MIB))
    run("setfacl", "-m", "u:4242:r", team.project / "new")
    elsewhere = team.alice.mount() / "project"
    with subprocess.Popen(["mv", team.project / "new", team.project / "small"]) as save:
        wait_until(lambda: save.poll() is not None
                   or "4242" in team.alice.krac("getfacl", elsewhere / "small"), "it is renamed")
        team.home.process.send(signal.SIGSTOP)
        try:
            team.alice.krac("setfacl", "-x", "u:bob", elsewhere)
        finally:
            team.home.process.resume()
    assert save.returncode == 0 and (team.project / "small").read_bytes() == noise(24 * MIB)
    assert not reads(team.bob, team, team.project / "small")


def test_names_that_move_during_a_sweep_do_not_escape_it(team):
    for i in range(70):
        (team.project / str(i)).touch()
    (team.home / "private").mkdir(0o700)
    bobs = team.share(team.bob, "--write")
    # A sweep takes 64 names at a time, in the order of a listing.
    ghost, early, *_, renamed, moved = filter(str.isdigit, os.listdir(team.project))
    (bobs / ghost).unlink()
    (bobs / early).unlink()
    top = team.alice.krac("link", team.project)
    leave_ghost(bobs, ghost)
    setfacl = team.alice.spawn("setfacl", "-x", "u:bob", team.project)
    wait_until(lambda: team.bob.run("getfacl", top).returncode, "Bob has lost the top")
    (team.project / renamed).rename(team.project / early)
    (team.project / moved).rename(team.home / "private/moved")
    assert setfacl.wait() == 0
    assert [path for path in (team.project / early, team.home / "private/moved")
            if reads(team.bob, team, path)] == []


def test_a_directory_that_a_sweep_cannot_follow_is_named(team):
    team.alice.krac("share", team.project, "bob", "--write")
    run(WRITER, "disown", team.alice.krac("link", team.project / "sub"), env=team.bob.environment)
    done = team.alice.run("setfacl", "-x", "u:bob", team.project)
    assert done.returncode == 1 and b"sub: it does not belong" in done.stderr


def test_a_takeover_gives_no_rights_on_the_new_owners_machine(team):
    bobs = team.share(team.bob, "--write")
    (bobs / "his").write_text("#!/bin/sh")
    run("setfacl", "-m", "u:4243:rw", bobs / "his")
    (bobs / "his").chmod(0o6775)
    team.alice.krac("rekey", "-R", "--revoke", "bob", team.project)
    assert (team.project / "his").stat().st_mode & 0o7777 == 0o775
    assert "user:4243" not in run("getfacl", "-n", team.project / "his")
