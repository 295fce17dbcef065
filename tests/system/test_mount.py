"""krac mount: the embedded default, networks of other shapes, and what it says when it cannot."""
import errno
import os
import signal
import subprocess
from pathlib import Path

import pytest

from harness import KRAC, OWN_MOUNTS, TIMEOUT, Mount, Network, Process, mount_points, wait_until
from trees import MIB, errno_of, noise, run


def folder(scratch):
    path = scratch.unique("folder")
    path.mkdir()
    return path


def test_with_no_set_up_it_makes_local_peers_that_follow_the_mount(scratch, nobody):
    path = folder(scratch)
    first = nobody.run("mount", path)
    assert (first.returncode, first.stdout) == (0, b"")
    assert b"made the identity" in first.stderr and b"three peers" in first.stderr
    assert b"do not protect against losing that machine" in first.stderr
    assert len(scratch.processes("krac-peer")) == 3
    (path / "kept").write_bytes(noise(MIB))
    assert nobody.run("cat", nobody.krac("link", path / "kept")).stdout == noise(MIB)

    run("fusermount3", "-u", path)
    wait_until(lambda: not scratch.processes(), "the mount and its peers have stopped")
    for _ in range(3):
        nobody.krac("mount", path)
        assert (path / "kept").read_bytes() == noise(MIB)
        run("fusermount3", "-u", path)


def test_a_recovery_key_and_an_invite_find_the_home_again(network, nobody):
    (network.alice.mount() / "file").write_text("mine")
    nobody.krac("id", "import", network.alice.krac("id", "export"))
    nobody.krac("net", "join", network.invite)
    assert (nobody.mount() / "file").read_text() == "mine"


def test_racing_first_mounts_agree_on_one_home(scratch, network):
    paths = [folder(scratch) for _ in range(4)]
    for path, process in [(path, network.alice.spawn("mount", "-f", path)) for path in paths]:
        process.wait_until(lambda: path in mount_points(), "it is mounted")
    for i, path in enumerate(paths):
        (path / str(i)).touch()
    for path in paths:
        wait_until(lambda: sorted(os.listdir(path)) == list("0123"), "each sees all four")


@pytest.mark.parametrize("k, peers, replicas",
                         [(0, 1, None), (1, 6, None), (1, 4, 4), (2, 5, None), (20, 43, None)])
def test_any_k_and_any_number_of_peers(scratch, k, peers, replicas):
    network = Network(scratch, k=k, peers=peers, replicas=replicas)
    mount = network.alice.mount()
    files = {"small": noise(100), "large": noise(MIB // 2)}
    for name, contents in files.items():
        (mount / name).write_bytes(contents)
    for peer in network.peers[:k]:
        peer.kill()
    mount.remount()
    (mount / "later").write_text("later")
    assert {name: (mount / name).read_bytes() for name in files} == files


def test_read_only(network):
    writable = network.alice.mount()
    (writable / "file").write_text("text")
    mount = network.alice.mount(options="ro")
    assert (mount / "file").read_text() == "text"
    assert errno_of((mount / "other").touch) == errno.EROFS
    assert "read-only" in network.alice.fails("rekey", mount / "file")


def test_sigterm_unmounts_and_saves_what_is_still_open(network):
    mount = network.alice.mount()
    fd = os.open(mount / "open", os.O_WRONLY | os.O_CREAT)
    os.write(fd, b"never closed")
    assert mount.process.stop(signal.SIGTERM) == 0 and not mount.mounted()
    errno_of(os.close, fd)
    mount.start()
    assert (mount / "open").read_bytes() == b"never closed"


def test_a_dead_mount_is_cleared_by_the_next(network):
    mount = network.alice.mount()
    (mount / "file").write_text("text")
    mount.kill(detach=False)
    assert errno_of(os.listdir, mount.path) == errno.ENOTCONN
    Mount(network.alice, mount.path, None, None, foreground=False).start()
    assert (mount / "file").read_text() == "text"
    assert mount_points().count(mount.path) == 1


def test_another_tests_mount_namespace_keeps_no_daemon_running(network):
    mount = network.alice.mount()
    words = (*OWN_MOUNTS[1:], "sh", "-c", "echo parted; exec sleep 600")
    bystander = Process(network.alice, words, Path(OWN_MOUNTS[0]))
    bystander.wait_until(lambda: "parted" in bystander.log(), "it has its own namespace")
    mount.unmount()
    assert bystander.popen.poll() is None


def test_a_missing_fuse_device(scratch, nobody):
    script = 'mount -t tmpfs none /dev && exec "$0" mount "$1"'
    done = subprocess.run([*OWN_MOUNTS, "sh", "-c", script, KRAC, folder(scratch)],
                          env=nobody.environment, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 1 and done.stderr.count("\n") == 1, done.stderr
    assert "/dev/fuse is missing" in done.stderr and "modprobe fuse" in done.stderr
    assert not nobody.home.exists()


def test_bad_mount_points(scratch, nobody):
    file = scratch.unique("file")
    file.touch()
    assert "does not exist; make it" in nobody.fails("mount", scratch.path / "far/absent")
    assert "not a directory; choose" in nobody.fails("mount", file)
    assert "would hide your keys" in nobody.fails("mount", scratch.path)
    assert "-o takes" in nobody.fails("mount", "-o", "ro,nonsense", scratch.path, code=2)
    assert not nobody.home.exists()
    mount = nobody.mount()
    assert "mounted already" in nobody.fails("mount", mount.path)


def test_a_mount_point_in_the_home_directory_is_made(scratch, nobody):
    path = scratch.path / "krac"
    nobody.krac("mount", path)
    assert os.path.ismount(path)


def test_bad_links(scratch, network, nobody):
    alice, mount = network.alice, network.alice.mount()
    (mount / "file").touch()
    (mount / "gone").mkdir()
    link, gone = alice.krac("link", mount.path), alice.krac("link", mount / "gone")
    path = folder(scratch)
    (mount / "gone").rmdir()
    mistyped = link[:-9] + ("a" if link[-9].lower() != "a" else "b") + link[-8:]
    assert "mistyped" in alice.fails("mount", mistyped, path)
    assert "link" in alice.fails("mount", alice.key(), path)
    assert "deleted; ask for a new one" in alice.fails("mount", gone, path)
    assert "krac cat" in alice.fails("mount", alice.krac("link", mount / "file"), path)
    assert "krac mount" in alice.fails("cat", link)
    assert "krac id show" in network.user("bob").fails("mount", link, path)
    assert "krac id new" in nobody.fails("mount", link, path)
    nobody.mount()
    assert "another network" in nobody.fails("mount", link, path)


def test_too_few_peers(scratch, network):
    network.peers[0].kill()
    network.peers[2].kill()
    line = network.alice.fails("mount", folder(scratch))
    assert "too few peers" in line and "krac peer run" in line
    assert [peer.address in line for peer in network.peers] == [True, False, True]
