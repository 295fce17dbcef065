"""Saves that meet open files, hard links and revocations."""
import os

import pytest

from harness import wait_until
from team import Team, appears
from test_saving import SAVES, save
from trees import MIB, UNPRIVILEGED, noise, run


@pytest.fixture
def team(network):
    return Team(network)


def test_open_files_keep_their_meaning_across_a_save(team):
    file, new = team.project / "sub/large", team.project / "sub/new"
    link = team.alice.krac("share", file, "bob")
    with open(file, "rb", buffering=0) as old, open(new, "wb", buffering=0) as writer:
        writer.write(noise(9 * MIB, 1))
        new.rename(file)
        writer.write(b"after the rename")
        assert old.read() == noise(MIB)
    expected = noise(9 * MIB, 1) + b"after the rename"
    assert team.bob.run("cat", link).stdout == expected
    team.home.remount()
    assert file.read_bytes() == expected and file.stat().st_nlink == 1


def test_a_private_replacement_stays_private(team):
    link = team.alice.krac("share", team.project / "small", "bob")
    (team.project / "new").touch(0o600)
    (team.project / "new").write_text("secret")
    (team.project / "new").rename(team.project / "small")
    assert "leads to nothing" in team.bob.fails("cat", link)
    assert "bob" not in team.alice.krac("getfacl", team.project / "small")


def test_a_hard_link_keeps_the_old_bytes_and_the_grant_moves_on(team):
    file = team.project / "small"
    team.alice.krac("share", file, "bob")
    os.link(file, team.project / "twin")
    (team.project / "new").write_text("new")
    (team.project / "new").rename(file)
    assert (team.project / "twin").read_text() == "small"
    assert team.bob.krac("cat", team.alice.krac("link", file)) == "new"


def test_a_save_takes_a_file_from_an_owner_who_has_lost_the_directory(team):
    bobs = team.share(team.bob, "--write")
    (bobs / "his").write_text("Bob's")
    link = team.bob.krac("link", bobs / "his")
    assert b"stay open" in team.alice.run("setfacl", "-x", "u:bob", team.project).stderr
    (team.project / "new").write_text("secret")
    (team.project / "new").rename(team.project / "his")
    assert b"secret" not in team.bob.run("cat", link).stdout
    assert team.owner(team.project / "his") == "alice"


def test_a_file_with_only_inherited_grants_stays_shared_and_controlled(scratch, team):
    team.group(team.bob, team.carol)
    link = team.alice.krac("share", team.project, "team", "--write")
    bobs, carols = team.bob.mount(link), team.carol.mount(link)
    for how in SAVES:
        (team.project / how.replace(" ", "-")).write_text("first\n")
    for how in SAVES:
        save(bobs.path, appears(bobs / how.replace(" ", "-")).name, how, "Bob", scratch)
    for how in SAVES:
        path = carols / how.replace(" ", "-")
        wait_until(lambda: path.read_text() == "Bob\n", f"Carol sees the save by {how}")
        run(*UNPRIVILEGED, "sh", "-ec", "echo Carol >> $0", path)
        team.alice.krac("setfacl", "-m", "u:4242:r", team.project / path.name)
