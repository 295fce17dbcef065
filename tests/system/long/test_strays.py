"""Files that leave a shared directory, or come back to it, by other means than a rename."""
import os
import subprocess
import sys

import pytest

from harness import wait_until
from team import Team, Thief, appears
from trees import run


@pytest.fixture
def team(network):
    team = Team(network, large=100)
    (team.home / "private").mkdir(0o700)
    return team


def test_a_link_and_an_unlink_are_a_move(team):
    team.alice.krac("share", team.project, "bob", "--write")
    with Thief(team, team.bob) as thief:
        assert b"small" in thief.read()
        os.link(team.project / "small", team.home / "private/small")
        (team.project / "small").unlink()
        (team.home / "private/small").write_text("LATER")
        assert b"LATER" not in thief.read()


def test_the_copy_that_mv_makes_of_a_refused_move_is_private(team):
    team.alice.krac("share", team.project, "carol")
    (team.share(team.bob, "--write") / "his").write_text("Bob's")
    run("mv", appears(team.project / "his"), team.home / "private/his")
    assert team.owner(team.home / "private/his") == "alice"
    link = team.alice.krac("link", team.home / "private/his")
    assert "not shared with you" in team.carol.fails("cat", link)


def test_a_conflict_copy_is_not_for_those_who_have_left_since(team):
    bobs = team.share(team.bob, "--write")
    # In a process of its own: a child that closed its copy of the descriptor would commit.
    script = ("import os, sys; fd = os.open(sys.argv[1], os.O_WRONLY); os.write(fd, b'first');"
              "print(flush=True); input(); os.write(fd, b'LATER'); os.close(fd)")
    link = team.alice.krac("link", team.project / "small")
    with subprocess.Popen([sys.executable, "-c", script, team.project / "small"],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        (bobs / "small").unlink()
        wait_until(lambda: team.bob.run("cat", link).returncode, "it is deleted")
        team.alice.krac("setfacl", "-x", "u:bob", team.project)
        writer.communicate(b"\n")
    [copy] = team.project.glob("small.conflict-*")
    assert copy.read_text() == "firstLATER"
    assert "not shared with you" in team.bob.fails("cat", team.alice.krac("link", copy))
