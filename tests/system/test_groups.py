"""krac group, and groups in ACLs."""
import subprocess

import pytest

from harness import TIMEOUT
from team import Team, appears
from trees import UNPRIVILEGED, run, snapshot


@pytest.fixture
def team(network):
    return Team(network, large=70000)


def test_adding_a_member_is_one_update(team):
    link = team.alice.krac("link", team.project)  # from before the grant
    team.group()
    team.alice.krac("share", team.project, "team", "--write")
    assert "not shared with you" in team.bob.fails("getfacl", link)
    before = team.stored()
    team.alice.krac("group", "add", "team", "bob")
    assert len([index for index, states in team.stored().items() if before[index] != states]) == 1
    bobs = team.bob.mount(link)
    assert snapshot(bobs.path) == snapshot(team.project)
    subprocess.run([*UNPRIVILEGED, "sh", "-ec", "echo x >> small; mkdir his; echo y > his/file"],
                   cwd=bobs.path, check=True, timeout=TIMEOUT)
    assert appears(team.project / "his/file").read_text() == "y\n"
    [group] = team.alice.json("group", "list")
    assert (group["name"], group["members"]) == ("team", ["alice", "bob"])
    assert f"group:{group['gid']}:rwx" in run("getfacl", "-n", team.project)
    assert "group:team:rwx" in team.alice.krac("getfacl", team.project / "his")
