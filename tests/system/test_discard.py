"""What a rekey does with entries that are closed to whoever runs it."""
import os

import pytest

from team import Team, appears


@pytest.fixture
def team(network):
    team = Team(network, large=1)
    team.bobs, team.carols = team.share(team.bob, "--write"), team.share(team.carol, "--write")
    return team


def private(path):
    path.write_text("the only copy")
    path.chmod(0o600)


def revoke_carol(team, *options):
    done = team.alice.run("rekey", "-R", "--revoke", "carol", *options, team.project)
    return done.returncode, done.stderr.decode()


def test_only_the_revoked_users_files_go_and_each_is_listed(team):
    (team.carols / "hers").mkdir()
    (team.carols / "hers/closed").mkdir(0o700)
    private(team.carols / "secret")
    private(team.bobs / "mine")
    private(appears(team.bobs / "hers") / "mine")
    code, said = revoke_carol(team)
    assert code == 1 and "project/secret: its owner has made it private; ask carol" in said
    code, said = revoke_carol(team, "--discard")
    assert code == 0, said
    assert said.count("project/secret: removed; it belonged to carol") == 1
    assert said.count("hers/closed: removed, with all below it; it belonged to carol") == 1
    assert said.count("mine: left alone; it is private to bob") == 2
    team.bobs.remount()
    assert sorted(os.listdir(team.bobs.path)) == ["hers", "mine", "small", "sub"]
    assert os.listdir(team.bobs / "hers") == ["mine"]
    for name in ("mine", "hers/mine"):
        assert (team.bobs / name).read_text() == "the only copy"
    (team.bobs / "mine").chmod(0o666)
    assert "not shared" in team.carol.fails("cat", team.bob.krac("link", team.bobs / "mine"))


def test_what_a_bystander_may_lose_stays_and_fails_the_command(team):
    (team.carols / "hers").mkdir()
    (team.carols / "theirs").mkdir()
    kept = [team.bobs / name for name in ("closed/file", "hers/closed/file", "theirs/file")]
    for file in kept:
        appears(file.parents[1])
        if file.parent.name == "closed":
            file.parent.mkdir(0o700)
        appears(file.parent)
        file.write_text("the only copy")
    team.carol.krac("setfacl", "-m", "u:alice:-,o::-", team.carols / "theirs")
    (team.bobs / "granted").touch()
    team.bob.krac("setfacl", "-m", "u:carol:r", team.bobs / "granted")
    private(team.bobs / "granted")

    code, said = revoke_carol(team, "--discard")
    assert code == 1 and ": removed" not in said
    for name in ("project/closed", "hers/closed", "project/granted"):
        assert said.count(f"{name}: its owner has closed it to you, so it may hide a way in; "
                          "ask bob") == 1
    assert "theirs: it belongs to carol, who has closed it to you, but bob may" in said
    team.bobs.remount()
    assert [file.read_text() for file in kept] == ["the only copy"] * 3

    code, said = revoke_carol(team, "--discard-from", "bob")
    assert code == 0 and said.count(": removed") == 4, said


def test_setfacl_says_that_a_private_file_stays_with_its_owner(team):
    private(team.carols / "hers")
    private(team.bobs / "his")
    done = team.alice.run("setfacl", "-x", "u:carol", team.project)
    assert done.returncode == 0 and b"1 files below stay open" in done.stderr


def test_leaving_a_group_spares_the_other_members(network):
    team = Team(network, large=1)
    team.group(team.bob, team.carol)
    link = team.alice.krac("share", team.project, "team", "--write")
    bobs, carols = team.bob.mount(link), team.carol.mount(link)
    private(bobs / "his")
    private(carols / "hers")
    done = team.alice.run("group", "remove", "team", "carol", "--discard")
    assert done.returncode == 0 and b"hers: removed; it belonged to carol" in done.stderr
    bobs.remount()
    assert (bobs / "his").read_text() == "the only copy" and not (bobs / "hers").exists()
