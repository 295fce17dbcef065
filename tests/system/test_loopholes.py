"""Ways around a revocation: second keys, and hostile writers and admins."""
import os
import subprocess

import pytest

from team import Team, Thief, appears
from trees import WRITER, run


@pytest.fixture
def team(network):
    return Team(network, large=100)


def reads(user, team, path):
    return user.run("cat", team.alice.krac("link", path)).returncode == 0


def test_a_writer_cannot_leave_a_second_key_on_the_owners_files(scratch, team):
    puppet = scratch.user("puppet")
    puppet.krac("net", "join", team.network.invite)
    team.bob.krac("contact", "add", "puppet", puppet.key())
    bobs = team.share(team.bob, "--write")
    (bobs / "his").mkdir()
    (bobs / "notes").write_text("Bob's")
    team.bob.krac("share", bobs / "notes", "puppet")
    os.link(bobs / "notes", bobs / "twin")

    (appears(team.project / "his") / "hers").write_text("Alice's")
    team.alice.krac("share", team.project / "his/hers", "carol")
    team.bob.krac("share", appears(bobs / "his/hers"), "puppet")
    (team.project / "new").write_text("saved by Alice")
    (team.project / "new").rename(team.project / "notes")
    done = team.alice.run("rekey", "-R", "--revoke", "bob", team.project)
    assert not reads(puppet, team, team.project / "notes")
    assert not reads(puppet, team, team.project / "his/hers")
    assert done.returncode == 0 and b"his/hers: " in done.stderr
    assert reads(team.carol, team, team.project / "his/hers")


def test_an_admin_cannot_make_the_owner_appoint_another(team):
    team.alice.krac("share", team.project, "carol")
    run(WRITER, "appoint", team.alice.krac("share", team.project, "bob", "--admin"),
        env=team.bob.environment)
    team.home.remount()
    (team.project / "new").write_text("new")
    assert "user:carol:r-x\t" in team.alice.krac("getfacl", team.project / "new")


def test_an_admin_cannot_bring_back_a_link_secret_that_he_has_seen(team):
    file = team.project / "small"
    link = team.alice.krac("share", file, "bob", "--admin")
    with subprocess.Popen([WRITER, "rewind", link], env=team.bob.environment,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as rewind:
        rewind.stdout.readline()
        team.alice.krac("rekey", file)
        seen = team.bob.krac("link", "--anyone", link)
    assert rewind.returncode == 0
    team.alice.krac("rekey", "--revoke", "bob", file)
    assert "not shared with you" in team.bob.fails("cat", seen)


@pytest.mark.parametrize("lie, name", [("disown", "small"), ("hollow", ".")])
def test_a_writer_cannot_hide_a_file_from_a_sweep(team, lie, name):
    team.alice.krac("share", team.project, "bob", "--write")
    with Thief(team, team.bob) as thief:
        assert b"small" in thief.read()
        run(WRITER, lie, team.alice.krac("link", team.project / name), env=team.bob.environment)
        team.project.chmod(0o700)
        (team.project / "small").write_text("LATER")
        assert b"LATER" not in thief.read()
