"""One mount, used as any Unix filesystem would be."""
import ctypes
import errno
import mmap
import os
import socket
import stat
import subprocess
import time

import pytest

from harness import TIMEOUT, Network, wait_until
from trees import MIB, UNPRIVILEGED, disk_usage, errno_of, noise, run, snapshot

GIB = 1 << 30
LEAF = 32 << 10
MANY = int(os.environ.get("KRAC_MANY", 1000))
libc = ctypes.CDLL(None, use_errno=True)


@pytest.fixture
def mount(network):
    return network.alice.mount()


def stored(network):
    return disk_usage(network.peers[0].directory)


def test_a_large_direct_append_stays_in_order(mount):
    data = os.urandom(8 * MIB)
    with mmap.mmap(-1, len(data)) as aligned:
        aligned.write(data)
        fd = os.open(mount / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_DIRECT)
        assert os.write(fd, aligned) == len(data)
        os.close(fd)
    intact = (mount / "log").read_bytes() == data
    assert intact


def test_hard_links(mount):
    (mount / "dir").mkdir()
    (mount / "a").write_text("one")
    os.link(mount / "a", mount / "dir/b")
    assert (mount / "a").stat().st_nlink == 2
    os.link(mount / "a", mount / "c")
    (mount / "c").rename(mount / "dir/c")
    (mount / "dir/b").write_text("two")
    mount.remount()
    names = [mount / name for name in ("a", "dir/b", "dir/c")]
    assert len({name.stat().st_ino for name in names}) == 1
    for count, name in zip((3, 2, 1), names):
        assert (name.stat().st_nlink, name.read_text()) == (count, "two")
        name.unlink()
    assert (mount.path.stat().st_nlink, (mount / "dir").stat().st_nlink) == (3, 2)


def test_special_files(mount):
    os.mkfifo(mount / "fifo", 0o640)
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind(str(mount / "socket"))
        server.listen()
        client.connect(str(mount / "socket"))
    # Anyone may make device 0:0; the others need root.
    device = os.makedev(1, 3) if os.geteuid() == 0 else 0
    os.mknod(mount / "device", stat.S_IFCHR | 0o600, device)
    mount.remount()
    assert stat.S_ISSOCK((mount / "socket").stat().st_mode)
    found = (mount / "device").stat()
    assert (found.st_mode, found.st_rdev) == (stat.S_IFCHR | 0o600, device)
    fd = os.open(mount / "fifo", os.O_RDWR)
    os.write(fd, b"through")
    assert os.read(fd, 100) == b"through"
    os.close(fd)


def test_user_attributes(mount):
    file = mount / "file"
    file.touch()
    os.setxattr(file, "user.a", b"\0binary")
    os.setxattr(file, "user.large", noise(65536))
    os.setxattr(file, "user.empty", b"")
    assert errno_of(os.setxattr, file, "user.a", b"", os.XATTR_CREATE) == errno.EEXIST
    assert errno_of(os.setxattr, file, "user.b", b"", os.XATTR_REPLACE) == errno.ENODATA
    assert errno_of(os.setxattr, file, "user.more", noise(65536)) == errno.ENOSPC
    file.write_bytes(noise(MIB))
    mount.remount()
    assert {name: os.getxattr(file, name) for name in os.listxattr(file)} == {
        "user.a": b"\0binary", "user.large": noise(65536), "user.empty": b""}
    os.removexattr(file, "user.a")
    assert errno_of(os.getxattr, file, "user.a") == errno.ENODATA


def test_sparse_files(network, mount):
    before = stored(network)
    with open(mount / "sparse", "wb", buffering=0) as file:
        file.truncate(10 * GIB)
        os.pwrite(file.fileno(), b"x", 10 * GIB - 1)
        os.pwrite(file.fileno(), noise(4 * LEAF), MIB)
    assert stored(network) - before < MIB
    run("fallocate", "--punch-hole", "-o", MIB + 100, "-l", 2 * LEAF, mount / "sparse")
    run("fallocate", "-l", 11 * GIB, mount / "sparse")
    mount.remount()

    found = (mount / "sparse").stat()
    assert (found.st_size, found.st_blocks * 512) == (11 * GIB, 4 * LEAF)
    fd = os.open(mount / "sparse", os.O_RDONLY)
    expected = noise(4 * LEAF)[:100] + bytes(2 * LEAF) + noise(4 * LEAF)[100 + 2 * LEAF:]
    assert os.pread(fd, 4 * LEAF, MIB) == expected
    assert os.pread(fd, 3, 10 * GIB - 2) == b"\0x\0"
    edges, at = [], 0
    for whence in [os.SEEK_DATA, os.SEEK_HOLE] * 3:
        edges.append(at := os.lseek(fd, at, whence))
    assert edges == [MIB, MIB + LEAF, MIB + 2 * LEAF, MIB + 4 * LEAF, 10 * GIB - LEAF, 10 * GIB]
    assert errno_of(os.lseek, fd, at, os.SEEK_DATA) == errno.ENXIO
    os.close(fd)


def test_shared_mappings(mount):
    (mount / "file").write_bytes(bytes(MIB))
    with open(mount / "file", "r+b") as file:
        mapping = mmap.mmap(file.fileno(), MIB)
    mapping[5000:5005] = b"first"
    mapping.flush()
    mapping[-4:] = b"last"
    mapping.close()
    mount.remount()
    assert (mount / "file").read_bytes() == bytes(5000) + b"first" + bytes(MIB - 5009) + b"last"


def test_rename(mount):
    def rename(old, new, flags):
        failed = libc.renameat2(-100, bytes(mount / old), -100, bytes(mount / new), flags)
        return ctypes.get_errno() if failed else 0

    for name in ("full/sub", "empty", "other/busy/x"):
        (mount / name).mkdir(parents=True)
    for name in ("full/sub/file", "a", "b"):
        (mount / name).write_text(name)
    number = (mount / "full/sub/file").stat().st_ino
    assert rename("a", "b", 1) == errno.EEXIST
    assert rename("a", "other/a", 1) == 0
    assert rename("b", "other/a", 2) == errno.EINVAL
    assert rename("full", "other/busy", 0) == errno.ENOTEMPTY
    assert rename("full", "full/sub/loop", 0) == errno.EINVAL
    assert rename("full", "empty", 0) == rename("empty", "other/moved", 0) == 0
    assert rename("b", "other/a", 0) == 0
    mount.remount()
    assert sorted(snapshot(mount.path)) == [
        "other", "other/a", "other/busy", "other/busy/x", "other/moved", "other/moved/sub",
        "other/moved/sub/file"]
    assert ((mount / "other/a").read_text(), (mount / "other/a").stat().st_nlink) == ("b", 1)
    assert (mount / "other/moved/sub/file").stat().st_ino == number


def test_times(mount):
    file = mount / "file"
    file.write_text("text")
    os.utime(file, ns=(-1_000_000_001, 5_000_000_000_123_456_789))
    mount.remount()
    assert (file.stat().st_atime_ns, file.stat().st_mtime_ns) == (
        -1_000_000_001, 5_000_000_000_123_456_789)
    before = file.stat()
    run("touch", "-a", file)
    after = file.stat()
    assert after.st_mtime_ns == before.st_mtime_ns and after.st_ctime_ns > before.st_ctime_ns
    assert abs(after.st_atime - time.time()) < TIMEOUT


def test_names_are_bytes(mount):
    names = {b"\xff" * 255, "é".encode() * 127, b"-", b" \n\t", b"...", b"A", b"a"}
    for name in names:
        with open(bytes(mount.path) + b"/" + name, "wb") as file:
            file.write(name)
    assert errno_of((mount / ("x" * 256)).touch) == errno.ENAMETOOLONG
    mount.remount()
    assert set(os.listdir(bytes(mount.path))) == names
    assert all((mount / os.fsdecode(name)).read_bytes() == name for name in names)


def test_an_unlinked_open_file(mount):
    for settle in (lambda fd: None, os.fsync):
        fd = os.open(mount / "file", os.O_RDWR | os.O_CREAT)
        os.write(fd, b"before")
        settle(fd)
        (mount / "file").unlink()
        os.write(fd, noise(3 * MIB))
        os.fsync(fd)
        os.ftruncate(fd, 2 * MIB)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.pread(fd, 3 * MIB, 0) == (b"before" + noise(3 * MIB))[:2 * MIB]
        assert (os.fstat(fd).st_nlink, os.listdir(mount.path)) == (0, [])
        os.close(fd)


def test_unlinking_while_listing(mount):
    (mount / "dir").mkdir()
    names = [f"file number {i}" for i in range(MANY)]
    for name in names:
        os.close(os.open(mount / "dir" / name, os.O_CREAT))
    seen = []
    with os.scandir(mount / "dir") as entries:
        for entry in entries:
            seen.append(entry.name)
            os.unlink(entry.path)
    assert sorted(seen) == sorted(names)
    (mount / "dir").rmdir()


def test_a_read_only_tree_is_copied(scratch, mount):
    source = scratch.unique("source")
    (source / "a/b").mkdir(parents=True)
    (source / "a/b/file").write_bytes(noise(MIB))
    run("chmod", "-R", "a-w", source)
    run(*UNPRIVILEGED, "cp", "-r", source, mount / "copy")
    mount.remount()
    assert snapshot(mount / "copy") == snapshot(source)
    assert [stat.filemode((mount / name).stat().st_mode)[:4]
            for name in ("copy/a", "copy/a/b/file")] == ["dr-x", "-r--"]
    run("chmod", "-R", "u+w", source)


def test_local_users(network):
    assert os.geteuid() == 0, "this test acts as other local users, so it needs root"
    mount = network.alice.mount(options="allow_other")

    def as_user(uid, script):
        return subprocess.run(["sh", "-c", script], cwd=mount.path, user=uid, group=uid,
                              extra_groups=[], capture_output=True, timeout=TIMEOUT).returncode

    mount.path.chmod(0o755)
    (mount / "tmp").mkdir()
    os.chown(mount / "tmp", 0, 4000)
    (mount / "tmp").chmod(0o3777)
    assert as_user(1001, "echo x > tmp/file && mkdir tmp/dir && chmod 4757 tmp/file") == 0
    assert as_user(1001, "touch forbidden") and as_user(1002, "rm -f tmp/file")
    assert as_user(1002, "chmod 600 tmp/file") and as_user(1001, "chown 1002 tmp/file")
    assert as_user(1002, "echo y >> tmp/file") == 0
    mount.remount()
    file, directory = (mount / "tmp/file").stat(), (mount / "tmp/dir").stat()
    assert (file.st_uid, file.st_gid, stat.S_IMODE(file.st_mode)) == (1001, 4000, 0o757)
    assert (directory.st_gid, bool(directory.st_mode & stat.S_ISGID)) == (4000, True)


def test_space_is_reported_and_given_back(scratch):
    network = Network(scratch, peer_options=("--grace", 1, "--capacity", "1G"))
    mount = network.alice.mount()

    def used():
        space = os.statvfs(mount.path)
        assert abs(space.f_blocks * space.f_frsize - GIB) < MIB
        return (space.f_blocks - space.f_bfree) * space.f_frsize

    for name in ("deleted", "overwritten"):
        (mount / name).write_bytes(noise(20 * MIB))
    assert 40 * MIB < used() < 42 * MIB
    assert run("du", "-m", mount / "deleted").split()[0] == "20"
    (mount / "deleted").unlink()
    (mount / "overwritten").write_text("short")
    wait_until(lambda: used() < 2 * MIB and stored(network) < 10 * MIB, "the space is back")


def test_a_loss_is_not_swallowed_by_another_descriptors_close(scratch):
    mount = Network(scratch, peer_options=("--capacity", "1M")).alice.mount()
    fd = os.open(mount / "file", os.O_CREAT | os.O_WRONLY)
    os.fsync(fd)
    os.write(fd, noise(MIB))
    os.write(fd, noise(MIB // 2))
    assert [errno_of(os.close, os.dup(fd)) for _ in range(2)] == [errno.ENOSPC] * 2
    assert errno_of(os.fsync, fd) == errno.ENOSPC
    os.close(fd)
