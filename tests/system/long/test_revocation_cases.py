"""The finer points of revocation, below the mount."""
import errno
import os
import shutil
import subprocess

import pytest

from harness import TIMEOUT, wait_until
from team import Team, Thief, appears, index_of, leave_ghost, paths_below, write_everywhere
from trees import WRITER, errno_of, run


@pytest.fixture
def team(network):
    return Team(network, large=70000)


def test_a_demoted_admin_can_no_longer_set(team):
    team.alice.krac("share", team.project, "bob", "--admin")
    with Thief(team, team.bob) as thief:
        thief.read()
        live = {team.index(path) for path in paths_below(team.project)}
        assert {index for kind, index in thief.write() if kind == "acl"} >= live
        team.alice.krac("setfacl", "-m", "u:bob:rwx", team.project)
        thief.read()
        assert {kind for kind, index in thief.write() if index in live} == {"value"}


def test_a_link_for_anyone_ends_below_a_closed_directory(team):
    with Thief(team, team.bob) as thief:
        thief.order("link", team.alice.krac("link", "--anyone", team.project))
        assert b"small" in thief.read()
        team.project.chmod(0o750)
        write_everywhere(team.project, "LATER")
        assert b"LATER" not in thief.read()


def test_what_was_private_during_a_revocation_does_not_let_bob_back_in(team):
    carols = team.share(team.carol, "--write")
    team.alice.krac("share", team.project, "bob", "--write")
    wait_until(lambda: "bob" in team.carol.krac("getfacl", carols.path), "Carol sees the grant")
    (carols / "hers").write_text("open")
    (carols / "hers").chmod(0o600)
    with Thief(team, team.bob) as thief:
        thief.read()
        team.alice.krac("setfacl", "-x", "u:bob", team.project)
        (carols / "hers").chmod(0o666)
        (carols / "hers").write_text("LATER")
        assert b"LATER" not in thief.read()
    wait_until(lambda: not errno_of((team.project / "hers").read_text), "Alice may read it")


def test_copies_and_saves_do_not_revive_a_withheld_item(team):
    team.alice.krac("share", team.project, "bob", "--write")
    team.alice.krac("setfacl", "-x", "u:bob,d:u:bob", team.project)
    run("cp", "-a", team.project / "sub", team.home / "copy")
    run("sed", "-i", "s/small/LATER/", team.project / "small")
    write_everywhere(team.home / "copy", "LATER")
    with Thief(team, team.bob) as thief:
        assert b"LATER" not in thief.read()


def test_the_next_mount_finishes_what_a_crash_left_in_the_queue(team):
    bobs = team.share(team.bob, "--write")
    top, large = (team.alice.krac("link", team.project / name) for name in (".", "sub/large"))
    leave_ghost(bobs, "ghost")
    chmod = subprocess.Popen(["chmod", "700", team.project], stderr=subprocess.DEVNULL)
    wait_until(lambda: team.bob.run("getfacl", top).returncode, "Bob has lost the top")
    team.home.kill()
    chmod.wait(TIMEOUT)
    assert team.bob.run("cat", large).returncode == 0
    team.home.start()
    wait_until(lambda: team.bob.run("cat", large).returncode, "Bob has lost what is below")
    (team.project / "sub/large").write_text("LATER")
    with Thief(team, team.bob) as thief:
        assert b"LATER" not in thief.read()


def test_a_move_that_could_not_shut_anyone_out_becomes_a_copy(team):
    bobs = team.share(team.bob, "--write")
    (bobs / "his").write_text("Bob's")
    (bobs / "closed").mkdir(0o700)
    (team.home / "private").mkdir(0o700)
    assert errno_of(os.rename, bobs / "small", bobs / "closed/small") == errno.EXDEV
    assert errno_of(os.rename, appears(team.project / "his"),
                    team.home / "private/his") == errno.EXDEV
    shutil.move(team.project / "his", team.home / "private/his", shutil.copyfile)
    assert team.owner(team.home / "private/his") == "alice"


def test_a_faked_deletion_does_not_hide_a_root_from_a_removal(team):
    team.group(team.bob)
    link = team.alice.krac("share", team.project / "small", "team", "--write")
    run(WRITER, "delete", link, env=team.bob.environment)
    before = team.stored()[index_of(link)][1]
    team.alice.krac("group", "remove", "team", "bob")
    assert team.stored()[index_of(link)][1] != before
