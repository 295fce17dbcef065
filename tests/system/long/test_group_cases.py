"""The finer points of groups."""
import errno

import pytest

from harness import wait_until
from team import Team, appears
from trees import errno_of, run


@pytest.fixture
def team(network):
    return Team(network, large=70000)


def test_someone_outside_the_group_makes_files_for_it(team):
    team.group(team.bob)
    bobs = team.bob.mount(team.alice.krac("share", team.project, "team"))
    team.alice.krac("setfacl", "-R", "-m", "o::-,d:o::-", team.project)
    carols = team.share(team.carol, "--write")
    (carols / "hers").write_text("for the team")
    assert appears(bobs / "hers").read_text() == "for the team"
    team.alice.krac("group", "remove", "team", "bob")
    (carols / "later").write_text("later")
    assert errno_of((bobs / "hers").read_text) == errno.EACCES
    team.alice.krac("group", "add", "team", "bob")
    assert appears(bobs / "later").read_text() == "later"


def test_a_removal_spares_other_members_and_grants_in_person(team):
    team.group(team.bob, team.carol)
    link = team.alice.krac("share", team.project, "team", "--write")
    small = team.alice.krac("share", team.project / "small", "bob")
    carols = team.carol.mount(link)
    (carols / "hers").write_text("Carol's")
    team.alice.krac("group", "remove", "team", "bob")
    assert team.owner(team.project / "hers") == "carol"
    (carols / "sub/large").write_text("still hers to write")
    assert team.bob.krac("cat", small) == "small"
    assert "not shared with you" in team.bob.fails("getfacl", link)


def test_the_stock_tool_makes_a_root_too(team):
    team.group(team.bob)
    [group] = team.alice.json("group", "list")
    run("setfacl", "-m", f"g:{group['gid']}:r", team.project / "small")
    link = team.alice.krac("link", team.project / "small")
    assert team.bob.krac("cat", link) == "small"
    team.alice.krac("group", "remove", "team", "bob")
    team.alice.krac("group", "add", "team", "carol")
    assert "not shared with you" in team.bob.fails("cat", link)
    assert team.carol.krac("cat", link) == "small"


def test_rekey_fails_while_a_group_lets_the_user_in(team):
    team.group(team.bob)
    team.alice.krac("share", team.project, "team")
    done = team.alice.run("rekey", "-R", "--revoke", "bob", team.project)
    assert done.returncode == 1 and done.stderr.count(b"krac group remove") == 1
    team.alice.krac("rekey", "-R", "--revoke", "carol", team.project)


def test_a_mount_notices_that_its_user_has_joined(team):
    team.group()
    team.alice.krac("setfacl", "-m", "u:bob:rx", team.project)
    team.alice.krac("setfacl", "-m", "g:team:r,o::-", team.project / "small")
    bobs = team.bob.mount(team.alice.krac("link", team.project))
    assert errno_of((bobs / "small").read_text) == errno.EACCES
    team.alice.krac("group", "add", "team", "bob")
    wait_until(lambda: not errno_of((bobs / "small").read_text), "Bob may read")


def test_group_commands_explain_themselves(team):
    team.group()
    assert "already" in team.alice.fails("group", "create", "team")
    assert "krac group list" in team.alice.fails("group", "add", "crew", "bob")
    assert "krac contact add" in team.alice.fails("group", "add", "team", "dave")
    assert "always in it" in team.alice.fails("group", "remove", "team", "alice", code=2)
