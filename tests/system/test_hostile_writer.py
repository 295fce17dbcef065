"""Bob may write Alice's project, and does so with a client of his own making."""
import errno
import os
import subprocess

import pytest

from harness import TIMEOUT
from trees import WRITER, errno_of, run


class Project:
    def __init__(self, network):
        self.alice, self.bob = network.alice, network.user("bob")
        self.home = self.alice.mount()
        self.path = self.home / "project"
        (self.path / "sub").mkdir(parents=True)
        (self.path / "sub/file").write_text("shared")
        (self.home / "private").write_text("private")
        self.link = self.alice.krac("share", self.path, "bob", "--write")

    def link_of(self, path, *options):
        return self.alice.krac("link", *options, path)

    def attack(self, *words):
        run(WRITER, *words, env=self.bob.environment)
        self.home.remount()

    def revoke(self):
        return self.alice.run("rekey", "-R", "--revoke", "bob", self.path)


@pytest.fixture
def project(network):
    return Project(network)


@pytest.mark.parametrize("options", [(), ("--anyone",)])
def test_a_planted_name_neither_shares_nor_deletes_its_target(project, options):
    private = project.home / "private"
    private.chmod(0o640)
    link = project.link_of(private, *options)
    project.attack("plant", project.link, "planted", link)
    if not options:
        assert (project.path / "planted").read_text() == ""
    shared = project.alice.run("share", project.path, "bob")
    assert shared.returncode == 1 and b"planted: it does not belong" in shared.stderr
    assert errno_of(os.rename, project.path / "planted", project.path / "sub/x") == errno.EXDEV
    (project.path / "planted").unlink()
    project.home.remount()
    assert project.bob.run("cat", link).returncode == 1
    assert (private.read_text(), private.stat().st_nlink) == ("private", 1)


def test_a_change_whose_writer_died_before_its_commit_shows_once_any_writer_looks(network, project):
    carol = network.user("carol")
    project.alice.krac("share", project.path, "carol")
    project.attack("abandon", project.link_of(project.path / "sub"), "file")
    reader = carol.mount(project.link)
    assert os.listdir(reader / "sub") == ["file"]
    assert os.listdir(project.path / "sub") == []
    reader.remount()
    assert os.listdir(reader / "sub") == []


def test_a_cycle_stops_no_walk_and_can_be_removed(project):
    sub = project.link_of(project.path / "sub")
    project.attack("plant", sub, "d-loop", project.link_of(project.path, "--anyone"))
    project.attack("plant", sub, "d-home", project.link_of(project.home.path, "--anyone"))
    found = subprocess.run(["find", project.path], capture_output=True, timeout=TIMEOUT)
    assert b"sub/file\n" in found.stdout and found.stdout.count(b"\n") < 10
    assert project.alice.run("getfacl", "-R", project.path).stdout.count(b"# file") < 10
    assert b"d-loop: it does not belong" in project.revoke().stderr
    assert "not shared" in project.bob.fails("getfacl", sub)
    project.home.remount()
    (project.path / "sub/d-loop").rmdir()
    (project.path / "sub/d-home").rmdir()
    assert project.revoke().returncode == 0
    assert (project.path / "sub/file").read_text() == "shared"
    assert (project.home / "private").read_text() == "private"


def test_removing_a_planted_directory_leaves_its_files(project):
    (project.home / "other").mkdir()
    (project.home / "other/file").write_text("kept")
    link = project.link_of(project.home / "other", "--anyone")
    project.attack("plant", project.link, "d-planted", link)
    run("rm", "-rf", project.path)
    project.home.remount()
    assert not project.path.exists() and (project.home / "other/file").read_text() == "kept"


def test_a_deep_tree_is_taken_over(project):
    project.attack("nest", project.link, 60)
    assert project.revoke().returncode == 0
    owners = {entry["owner"] for entry in project.alice.json("getfacl", "-R", project.path)}
    assert owners == {"alice"} and (project.path / ("deep/" * 60)).is_dir()


def test_a_spoiled_file_fails_loudly_and_is_still_revoked(project):
    file = project.path / "sub/file"
    link = project.link_of(file)
    project.attack("spoil", link)
    assert errno_of(file.read_text) == errno.EIO
    done = project.revoke()
    assert done.returncode == 1 and b"sub/file: malformed" in done.stderr
    assert "not shared" in project.bob.fails("cat", link)
    file.unlink()
    assert project.revoke().returncode == 0


def test_a_faked_deletion_leaves_no_name_to_come_back_under(project):
    project.attack("delete", project.link_of(project.path / "sub/file"))
    assert project.revoke().returncode == 0
    assert os.listdir(project.path / "sub") == []


def test_a_move_that_nobody_can_follow_keeps_no_link_secret(project):
    file = project.path / "sub/file"
    file.chmod(0o644)
    secret = project.link_of(file, "--anyone")
    elsewhere = project.bob.krac("link", project.bob.mount().path)
    project.attack("mark", project.link_of(project.path / "sub"), "file", elsewhere)
    assert project.revoke().returncode == 0
    assert "not shared" in project.bob.fails("cat", secret)
    assert file.read_text() == "shared"


def test_a_tree_of_endless_leaves_does_not_hold_up_a_rekey(project):
    link = project.link_of(project.path / "sub/file")
    project.attack("inflate", link)
    done = project.revoke()
    assert done.returncode == 1 and b"sub/file: malformed" in done.stderr
    assert "not shared" in project.bob.fails("cat", link)
