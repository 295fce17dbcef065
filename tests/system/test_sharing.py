"""setfacl, getfacl, link, share, cat and rekey, between real users."""
import errno
import os
import signal
import subprocess
import threading

import pytest

from harness import TIMEOUT, wait_until
from second_reader import user_token
from team import Team, appears, items
from trees import MIB, errno_of, noise, run


@pytest.fixture
def team(network):
    return Team(network)


def test_chmod_takes_keys_away_and_gives_them_back(team):
    link = team.alice.krac("share", team.project / "small", "bob")
    (team.project / "small").chmod(0o600)
    assert "not shared with you" in team.bob.fails("cat", link)
    (team.project / "small").chmod(0o640)
    assert team.bob.krac("cat", link) == "small"


def test_an_acl_takes_250_users_and_then_suggests_a_group(team):
    crowd = [f"u:{user_token(noise(32, seed))}:r" for seed in range(249)]
    team.alice.krac("setfacl", "-R", "-m", ",".join(crowd[:99]), "-d", "-m", ",".join(crowd[:99]),
                    team.project)
    bobs = team.share(team.bob, "--write")
    (bobs / "his").write_text("for a hundred")
    assert appears(team.project / "his").read_text() == "for a hundred"
    assert len(items(run("getfacl", "-n", team.project / "his"))) == 100 + 4

    file = team.project / "small"
    team.alice.krac("setfacl", "-m", ",".join([*crowd, "o::-"]), file)
    assert "use a group" in team.alice.fails("setfacl", "-m", "u:carol:r", file)
    assert b"use a group" in team.alice.run("share", file, "carol").stderr
    assert b"too long" in subprocess.run(["setfacl", "-m", "u:4242:r", file], capture_output=True,
                                         timeout=TIMEOUT).stderr
    assert team.bob.krac("cat", team.alice.krac("link", file)) == "small"


def test_rekey_loses_no_concurrent_write_and_survives_sigkill(team):
    for i in range(70):
        (team.project / f"sub/{i}").write_text(str(i))
    bobs, carols = team.share(team.bob, "--write"), team.share(team.carol, "--write")
    stop, written = threading.Event(), []

    def keep_writing():
        while not stop.is_set():
            line = f"{len(written)}\n"
            with open(carols / "small", "a") as file:
                file.write(line)
            (carols / f"new{len(written)}").write_text(line)
            written.append(line)
            stop.wait(0.05)

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        killed = team.alice.spawn("rekey", "-R", "--revoke", "bob", team.project)
        wait_until(lambda: errno_of(os.listdir, bobs.path), "the rekey has begun")
        killed.stop(signal.SIGKILL)
        team.alice.krac("rekey", "-R", "--revoke", "bob", team.project)
        assert writer.is_alive()
    finally:
        stop.set()
        writer.join()
    team.home.remount()
    assert (team.project / "small").read_text() == "small" + "".join(written)
    assert [(team.project / f"new{i}").read_text() for i in range(len(written))] == written
    assert [int((team.project / f"sub/{i}").read_text()) for i in range(70)] == list(range(70))
    assert "bob" not in team.alice.krac("getfacl", "-R", team.project)


def test_a_direct_grant_outlives_its_directorys_but_not_a_rekey(team):
    team.alice.krac("share", team.project, "bob")
    direct = team.alice.krac("share", team.project / "sub", "bob")
    inherited = team.alice.krac("link", team.project / "small")
    team.alice.krac("setfacl", "-x", "u:bob", team.project)
    assert "not shared with you" in team.bob.fails("cat", inherited)
    assert (team.bob.mount(direct) / "large").read_bytes() == noise(MIB)
    team.alice.krac("rekey", "-R", "--revoke", "bob", team.project)
    assert "not shared with you" in team.bob.fails("getfacl", direct)


def test_ls_shows_the_owner_and_a_plus_for_a_file_that_it_cannot_read(team):
    team.alice.krac("contact", "add", "bob", team.bob.key(), "--uid", 4242)
    bobs = team.share(team.bob, "--write")
    (bobs / "private").touch(0o600)
    assert errno_of(appears(team.project / "private").read_text) == errno.EACCES
    assert run("ls", "-ln", team.project / "private").split()[:3] == ["-rw-------+", "1", "4242"]
