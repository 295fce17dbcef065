"""What was accepted keeps a path, and what has lost its last path is deleted."""
import ctypes
import errno
import os
import shutil
import subprocess

import pytest

from damage import forget, stopped
from harness import KRAC, TIMEOUT, Network, wait_until
from stores import entries_of
from team import leave_ghost
from trees import MIB, errno_of, noise, run
from two_users import Folder, asleep, contents, let_caches_expire, write

LIBC = ctypes.CDLL(None, use_errno=True)


@pytest.fixture
def folder(network):
    return Folder(network)


def create_in(directory_fd, name):
    fd = os.open(name, os.O_WRONLY | os.O_CREAT, 0o666, dir_fd=directory_fd)
    os.write(fd, b"data")
    os.close(fd)


def is_dead(user, link):
    return "deleted" in user.run("getfacl", link).stderr.decode()


@pytest.mark.parametrize("how", ["rmdir", "rename"])
def test_nothing_is_made_in_a_directory_that_a_reader_has_removed(folder, how):
    for name in ("noticed", "raced"):
        (folder.here / name).mkdir(0o755)
    noticed, raced = (os.open(folder.here / name, os.O_RDONLY) for name in ("noticed", "raced"))
    let_caches_expire()

    def remove(name):
        if how == "rmdir":
            return (folder.there / name).rmdir()
        (folder.there / "new").mkdir()
        (folder.there / "new").rename(folder.there / name)

    remove("noticed")
    let_caches_expire()
    assert errno_of(create_in, noticed, "file") in (errno.ESTALE, errno.ENOENT)
    remove("raced")
    made = errno_of(create_in, raced, "file") == 0
    os.close(noticed)
    os.close(raced)
    folder.alices.remount()
    path = "raced/file" if how == "rmdir" else "raced.conflict/file"
    assert contents(folder.here) == ({path: b"data"} if made else {})


def test_a_directory_is_known_by_where_it_is_now(network):
    here, there = network.alice.mount(), network.alice.mount()
    (here / "outer/inner").mkdir(parents=True)
    (here / "outer/file").write_text("kept")
    inner = os.open(here / "outer/inner", os.O_RDONLY)
    let_caches_expire()
    (there / "outer/inner").rename(there / "inner")
    (there / "outer").rename(there / "inner/outer")
    let_caches_expire()
    os.mkdir("empty", dir_fd=inner)
    assert errno_of(os.rmdir, "outer", dir_fd=inner) == errno.ENOTEMPTY
    assert errno_of(os.rename, "empty", "outer", src_dir_fd=inner,
                    dst_dir_fd=inner) == errno.ENOTEMPTY
    assert os.stat("outer/file", dir_fd=inner).st_size == 4
    os.close(inner)
    assert contents(there.path) == {"inner/outer/file": b"kept"}


def test_a_new_file_whose_name_was_taken_goes_on_in_a_copy(network):
    here, there = network.alice.mount(), network.alice.mount()
    (here / "dir").mkdir()
    names = ("deleted", "replaced", "overwritten", "renamed", "dir/gone")
    files = [open(here / name, "wb", buffering=0) for name in names]
    for file in files:
        file.write(b"first")
    with asleep(here):
        (there / "deleted").unlink()
        (there / "new").write_text("other")
        (there / "new").rename(there / "replaced")
        (there / "overwritten").write_text("other")
        (there / "renamed").rename(there / "elsewhere")
        shutil.rmtree(there / "dir")
    for file in files:
        os.fsync(file.fileno())
        file.write(b" second")
        file.close()
    let_caches_expire()
    mine = b"first second"
    assert contents(there.path) == {
        "deleted.conflict": mine, "replaced": b"other", "replaced.conflict": mine,
        "overwritten": b"other", "overwritten.conflict": mine, "elsewhere": mine,
        "gone.conflict": mine}
    assert {path.stat().st_nlink for path in there.path.iterdir()} == {1}


def test_what_a_reader_deletes_goes_once_its_owner_looks(folder):
    (folder.here / "tree/deep").mkdir(parents=True)
    names = ("file", "replaced", "linked", "tree/deep/file")
    for name in names:
        write(folder.here / name, noise(100000), 0o644)
    os.link(folder.here / "linked", folder.alices / "kept")
    links = {name: folder.alice.krac("link", folder.here / name) for name in (*names, "tree")}
    let_caches_expire()
    write(folder.there / "new", b"bob's")
    (folder.there / "new").rename(folder.there / "replaced")
    (folder.there / "file").unlink()
    (folder.there / "linked").unlink()
    shutil.rmtree(folder.there / "tree")
    assert os.listdir(folder.there) == ["replaced"]
    folder.bobs.unmount()

    let_caches_expire()
    assert os.listdir(folder.here) == ["replaced"]
    for name in links.keys() - {"linked"}:
        wait_until(lambda: is_dead(folder.alice, links[name]), f"{name} is deleted")
    wait_until(lambda: (folder.alices / "kept").stat().st_nlink == 1, "one link is left")
    assert (folder.alices / "kept").read_bytes() == noise(100000)
    (folder.here / "replaced").unlink()
    wait_until(lambda: folder.here.stat().st_size == 0, "no slot is left")
    folder.alice.krac("fsck", folder.alices.path)


def test_a_revocation_leaves_nothing_hidden_to_come_back(folder):
    write(folder.here / "file", b"old", 0o644)
    link = folder.alice.krac("link", folder.here / "file")
    let_caches_expire()
    (folder.there / "file").unlink()
    folder.alice.krac("setfacl", "-x", "u:bob", folder.here)
    assert is_dead(folder.alice, link) and folder.here.stat().st_size == 0


@pytest.mark.parametrize("mode", [0o644, 0o666])
def test_a_write_that_its_remover_never_saw_is_kept(folder, mode):
    """Bob either cannot delete the entries, or puts that off, as he has more to unlink."""
    names = ("first", "raced", "noticed", "seen")
    for name in names:
        write(folder.here / name, b"old ", mode)
    let_caches_expire()
    files = {name: open(folder.here / name, "ab", buffering=0) for name in names[1:]}
    assert (folder.there / "seen").read_bytes() == b"old "
    files["seen"].write(b"new")
    files["seen"].close()
    for name in names:
        (folder.there / name).unlink()
    with asleep(folder.bobs):
        raced = errno_of(files["raced"].write, b"new")
        files["raced"].close()
        let_caches_expire()
        assert errno_of(files["noticed"].write, b"new") == errno.ESTALE
        files["noticed"].close()
    folder.bobs.unmount()
    let_caches_expire()
    assert contents(folder.here) == ({} if raced else {"raced.conflict": b"old new"})


def stop_a_move(user, link, puts):
    mover = subprocess.Popen([KRAC.parent / "tests/hostile/mover", link, "a", "b", "d", str(puts)],
                             env=user.environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert mover.stdout.readline() == b"stopped\n"
    return mover


def push_moves_out_of_memory(top):
    """A directory remembers 32."""
    for number in range(33):
        (top / f"c/{number}").touch()
        (top / f"c/{number}").rename(top / f"b/{number}")
        (top / f"b/{number}").unlink()


@pytest.mark.parametrize("then", ["forgotten", "removed", "resumed"])
def test_an_interrupted_move_leaves_a_directory_one_name(network, then):
    mount = network.alice.mount()
    for name in ("a/d", "b", "c"):
        (mount / name).mkdir(parents=True)
    (mount / "a/d/file").write_text("kept")
    link = network.alice.krac("link", mount.path)
    # The puts are the claim, the mark and the arrival.
    mover = stop_a_move(network.alice, link, 2 if then == "resumed" else 3)
    let_caches_expire()
    if then == "resumed":
        assert (mount / "a/d").exists()  # which refuses the move
        push_moves_out_of_memory(mount.path)
        assert mover.communicate(timeout=TIMEOUT)[0] == b"done\n"
    else:
        mover.kill()
        mover.wait()
        assert (mount / "b/d").is_dir()
        (mount / "b/d").rename(mount / "c/d")
        if then == "forgotten":
            push_moves_out_of_memory(mount.path)
        else:
            (mount / "b").rmdir()
    mount.remount()
    assert [side for side in "abc" if (mount / side / "d/file").exists()] == [
        "b" if then == "resumed" else "c"]


def exchange(a, b):
    failed = LIBC.renameat2(-100, bytes(a), -100, bytes(b), 2)
    return ctypes.get_errno() if failed else 0


def test_two_names_in_one_directory_can_be_exchanged(network):
    here, there = network.alice.mount(), network.alice.mount()
    (here / "dir").mkdir()
    (here / "dir/inner").write_text("inner")
    with open(here / "file", "w") as file:
        file.write("file")
        assert exchange(here / "file", here / "dir") == 0
    assert exchange(here / "dir", here / "missing") == errno.ENOENT
    assert exchange(here / "dir", here / "file/inner") == errno.EINVAL
    (here / "file/new").write_text("new")
    let_caches_expire()
    assert contents(there.path) == {"dir": b"file", "file/inner": b"inner", "file/new": b"new"}


def test_a_file_can_be_made_without_a_name_where_libfuse_can(folder):
    version = tuple(map(int, run("pkg-config", "--modversion", "fuse3").split(".")[:2]))
    flags = os.O_TMPFILE | os.O_RDWR
    if version < (3, 17):
        assert errno_of(os.open, folder.here, flags) == errno.EOPNOTSUPP
        return
    (folder.here / "sub").mkdir()
    fds = {name: os.open(folder.here, flags, 0o666) for name in ("a", "sub/b", "never", "late")}
    for fd in fds.values():
        os.write(fd, noise(2 * MIB))
        assert os.fstat(fd).st_nlink == 0
    assert os.listdir(folder.here) == ["sub"]

    def link(name, target=None):
        failed = LIBC.linkat(-100, b"/proc/self/fd/%d" % fds[name], -100,
                             bytes(folder.here / (target or name)), 0x400)
        return ctypes.get_errno() if failed else 0

    assert (link("a"), link("sub/b"), link("never", "a")) == (0, 0, errno.EEXIST)
    let_caches_expire()
    assert contents(folder.there) == {"a": noise(2 * MIB), "sub/b": noise(2 * MIB)}
    folder.alice.krac("rekey", "-R", "--revoke", "bob", folder.here)
    assert link("late") == 0
    for fd in fds.values():
        os.close(fd)
    assert folder.bob.run("cat", folder.alice.krac("link", folder.here / "late")).returncode == 1
    folder.alices.remount()
    assert {name: (folder.here / name).stat().st_nlink for name in contents(folder.here)} == {
        "a": 1, "sub/b": 1, "late": 1}


@pytest.mark.parametrize("earlier", [0, 40])
def test_a_file_whose_entry_is_lost_gives_an_error(network, earlier):
    """Alone, or last in a run; and its mount crashes as soon as it is saved."""
    mount = network.alice.mount()
    leave_ghost(mount, "ghost")
    mount.kill()
    with stopped(*network.peers):
        before = entries_of(network.peers[0])
    mount.start()
    for number in range(earlier):
        (mount / f"file{number}").write_text("data")
    with open(mount / "last", "wb", buffering=0) as file:
        file.write(b"data")
        if earlier:
            os.fsync(file.fileno())
    mount.kill()
    with stopped(*network.peers):
        for index in entries_of(network.peers[0]) - before:
            for peer in network.peers:
                forget(peer, index)
    mount.start()
    names = sorted(set(os.listdir(mount.path)) - {"ghost"})
    assert len(names) == earlier + 1
    for name in names:
        assert errno_of((mount / name).read_bytes) == errno.EIO
    assert errno_of(open, mount / "last", "a") == errno.EIO
    assert (mount / "ghost").read_bytes() == b""
    for name in names:
        (mount / name).unlink()
    network.alice.krac("fsck", mount.path)


def test_a_file_that_did_not_fit_is_empty_and_sound(scratch):
    network = Network(scratch, peer_options=("--capacity", "4M"))
    mount = network.alice.mount()
    assert errno_of(write, mount / "file", noise(8 * MIB), 0o640) == errno.ENOSPC
    mount.process.stop()
    mount.start()
    network.alice.krac("fsck", mount.path)
    assert noise(8 * MIB).startswith((mount / "file").read_bytes())
