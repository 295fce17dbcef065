"""Revocation below the mount, against a Bob who keeps every key and gets all that a peer has."""
import subprocess

import pytest

from harness import TIMEOUT
from team import Team, Thief, appears, index_of, paths_below, write_everywhere
from trees import WRITER, noise, run


@pytest.fixture
def team(network):
    return Team(network, large=70000)


def remove_item(team):
    team.alice.krac("setfacl", "-x", "u:bob", team.project)


def remove_item_with_the_stock_tool(team):
    [uid] = [c["uid"] for c in team.alice.json("contact", "list") if c["name"] == "bob"]
    run("setfacl", "-x", f"u:{uid}", team.project)


def close_parent(team):
    team.project.chmod(0o700)


def move_away(team):
    (team.home / "private").mkdir(0o700)
    for name in ("small", "sub"):
        (team.project / name).rename(team.home / "private" / name)
    return team.home / "private"


def leave_group(team):
    team.alice.krac("group", "remove", "team", "bob")


def revoke(team):
    team.alice.krac("rekey", "-R", "--revoke", "bob", team.project)


@pytest.mark.parametrize("grant, creates, withdraw", [
    ("bob --write", False, remove_item),
    ("bob --write", False, remove_item_with_the_stock_tool),
    ("bob --admin", False, close_parent),
    ("bob --admin", False, move_away),
    ("team --write", True, leave_group),
    ("bob --admin", False, remove_item),
    ("bob --admin", True, revoke),
])
def test_kept_keys_open_nothing_new(team, grant, creates, withdraw):
    team.group(team.bob, team.carol)
    link = team.alice.krac("share", team.project, *grant.split())
    if creates:
        bobs = team.bob.mount(link)
        (bobs / "his").mkdir()
        (bobs / "his/file").write_bytes(noise(40000))
        (bobs / "sub/note").write_text("Bob's")
        (appears(team.project / "his") / "hers").write_text("Alice's")
        appears(team.project / "sub/note")
    with Thief(team, team.bob) as thief:
        with open(team.project / "sub/large", "a") as file:
            file.write("EARLIER")
        assert b"EARLIER" in thief.read()
        assert ("value", team.index(team.project / "sub/large")) in thief.write()

        top = withdraw(team) or team.project
        write_everywhere(top, "LATER")
        assert b"LATER" not in thief.read()
        live = {index_of(team.alice.krac("link", path)) for path in paths_below(top)}
        assert not {index for _, index in thief.write()} & live
    if withdraw is leave_group:
        assert (team.carol.mount(link) / "his/hers").read_text() == "Alice'sLATER"


ROLES = {  # the item, and what it allows
    "admin": ("u:bob:rwa", {"stat", "read", "put", "set", "grant", "delete"}),
    "writer": ("u:bob:rw", {"stat", "read", "put", "delete"}),
    "blind writer": ("u:bob:w", {"stat", "put", "delete"}),
    "reader": ("u:bob:r", {"stat", "read"}),
    "masked writer": ("u:bob:rw,m::r", {"stat", "read"}),
    "suspended admin": ("u:bob:rwa,m::-", set()),
    "group writer": ("g:team:rw", {"stat", "read", "put", "delete"}),
    "group reader": ("g:team:r", {"stat", "read"}),
    "anyone writer": ("o::rw", {"stat", "read", "put", "delete"}),
    "anyone reader": ("o::r", {"stat", "read"}),
    "stranger": ("u:carol:rw,o::rw", set()),
    "owner": ("o::-", {"stat", "read", "put", "set", "grant", "appoint", "delete"}),
}


def test_each_role_can_do_just_what_it_should(team):
    team.group(team.bob)
    links = {}
    for role, (spec, _) in ROLES.items():
        (team.home / role).write_text(f"<{role}>")
        (team.home / role).chmod(0o600)
        team.alice.krac("setfacl", "-m", spec, team.home / role)
        links[role] = team.alice.krac("link", *["--anyone"] * ("anyone" in role), team.home / role)
    found = {role: set() for role in ROLES}
    for user, roles in [(team.bob, set(ROLES) - {"owner"}), (team.alice, {"owner"})]:
        with Thief(team, user) as thief:
            for role in roles:
                thief.order("link", links[role])
            loot, served = thief.read(), thief.write()
        for role in roles:
            link = links[role]
            can = {
                "stat": user.run("getfacl", link).returncode == 0,
                "read": f"<{role}>".encode() in loot,
                "put": ("value", index_of(link)) in served,
                "set": ("acl", index_of(link)) in served,
                "grant": user.run("setfacl", "-m", "u:carol:r", link).returncode == 0,
                "appoint": user.run("setfacl", "-m", "u:carol:ra", link).returncode == 0,
            }
            assert (user.run("cat", link).returncode == 0) == can["read"], role
            can["delete"] = subprocess.run([WRITER, "delete", link], env=user.environment,
                                           capture_output=True, timeout=TIMEOUT).returncode == 0
            found[role] = {operation for operation, allowed in can.items() if allowed}
    assert found == {role: allowed for role, (_, allowed) in ROLES.items()}


def test_nothing_repeats_across_one_users_entries(team):
    """Any 8 bytes that look random, in two entries, could link them."""
    team.group(team.bob)
    team.alice.krac("share", team.project, "team", "--write")
    bobs = team.share(team.bob, "--admin")
    for i in range(3):
        (bobs / f"his{i}").write_text("same")
    team.alice.krac("rekey", "-R", team.project)
    seen = {}
    stored = team.stored()
    assert len(stored) >= 9
    for index, states in stored.items():
        for state in states:
            for window in (state[at:at + 8] for at in range(len(state) - 7)):
                if 0 not in window and len(set(window)) >= 7:
                    assert seen.setdefault(window, index) == index, window.hex()
    assert len(seen) > 5000
