"""Writes on their way to the peers: kept through a long sleep, set aside, and waited for."""
import errno
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from damage import stopped, store_of
from harness import TIMEOUT, Network, wait_until
from trees import MIB, errno_of, noise
from two_users import Folder, Program, asleep, contents, exported, let_caches_expire, write
from uplink import Uplink

LEAF = 32 * 1024


def drop_spare_blocks(network):
    """As after a sleep of an hour: the blocks that no record names are gone."""
    def any_left(peer):
        with store_of(peer) as store:
            return store.execute("UPDATE blocks SET expires_ms = 1 WHERE refs = 0").rowcount

    def expire():
        with stopped(*network.peers):
            return not any([any_left(peer) for peer in network.peers])

    wait_until(expire, "no spare block is left")


def overwritten(data, *changes):
    data = bytearray(data)
    for offset, change in changes:
        data[offset:offset + len(change)] = change
    return bytes(data)


def test_edits_outlive_the_version_that_they_rest_on(network):
    folder = Folder(network)
    old, new = noise(9 * MIB), noise(9 * MIB, 1)
    names = ("deleted", "replaced", "overwritten")
    changes = [(LEAF, noise(2 * MIB, 2)), (8 * MIB + LEAF, noise(LEAF, 3))]
    for name in names:
        write(folder.here / name, old)
    folder.alices.remount()
    editor = Program(folder.here)
    editor.does(f"fds = [os.open(name, os.O_RDWR) for name in {names}]")
    editor.does(f"for fd in fds: os.pwrite(fd, noise({2 * MIB}, 2), {LEAF})")
    editor.does(f"for fd in fds: os.pwrite(fd, noise({LEAF}, 3), {8 * MIB + LEAF})")
    with asleep(folder.alices):
        (folder.there / "deleted").unlink()
        write(folder.there / "new", new)
        (folder.there / "new").rename(folder.there / "replaced")
        write(folder.there / "overwritten", new)
        folder.bobs.unmount()
        drop_spare_blocks(network)
    editor.does("for fd in fds: os.close(fd)")
    editor.end()
    folder.alices.remount()
    alone = overwritten(bytes(len(old)), *changes)
    assert contents(folder.here) == {
        "deleted.conflict.partial": alone, "replaced": new, "replaced.conflict.partial": alone,
        "overwritten": overwritten(new, *changes), "overwritten.conflict": new}


def test_blocks_that_expired_before_their_commit_are_sent_again(network):
    mount = network.alice.mount()
    (mount / "old").write_text("old")
    data = noise(6 * MIB)
    writer = Program(mount.path)
    writer.does("fds = [os.open(name, os.O_WRONLY | os.O_CREAT) for name in ('old', 'new')]")
    writer.does(f"for fd in fds: os.write(fd, noise({len(data)}))")
    with asleep(mount):
        drop_spare_blocks(network)
    writer.does("for fd in fds: os.close(fd)")
    writer.end()
    mount.remount()
    assert contents(mount.path) == {"old": data, "new": data}


def test_what_a_revoked_writer_had_not_saved_is_set_aside(scratch, network):
    folder = Folder(network)
    (folder.here / "dir").mkdir()
    write(folder.here / "dir/whole\x1b", b"old")
    write(folder.here / "part", noise(MIB))
    let_caches_expire()
    data = b"his own words" * 300000
    editor = Program(folder.there)
    editor.does(r"whole = os.open('dir/whole\x1b', os.O_WRONLY | os.O_TRUNC)")
    editor.does("os.write(whole, b'his own words' * 300000)")
    editor.does(f"part = os.open('part', os.O_WRONLY); os.pwrite(part, b'x' * {LEAF}, {LEAF})")
    folder.alice.krac("rekey", "-R", "--revoke", "bob", folder.here)
    assert editor.errno_of("os.close(whole)") == editor.errno_of("os.close(part)") == errno.EACCES
    editor.end()

    kept = sorted((folder.bob.home / "unsaved").iterdir())
    assert len(kept) == 2 and not any(b"his own" in path.read_bytes() for path in kept)
    status = folder.bob.json("status")
    assert (status["state"], status["set_aside"]) == ("at risk", 2)
    assert "krac sync --export" in folder.bobs.process.log()
    assert folder.bobs.process.stop() == 1
    assert "krac sync --export" in folder.bob.fails("id", "move")
    home = folder.bob.mount()
    assert "2 files could not be saved" in folder.bob.fails("sync", home.path)

    # A damaged one stays, and does not hold up the other.
    sound = kept[0].read_bytes()
    kept[0].write_bytes(sound[:-1])
    out = scratch.unique("out")
    first = folder.bob.run("sync", "--export", out, home.path)
    assert first.returncode == 1 and b"is damaged" in first.stderr and len(os.listdir(out)) == 1
    kept[0].write_bytes(sound)
    report = first.stdout.decode() + folder.bob.krac("sync", "--export", out, home.path)
    assert "dir/whole\\x1b (permission denied)" in report
    assert contents(out) == {"whole\x1b.conflict": data,
                             "part.conflict.partial": overwritten(bytes(MIB), (LEAF, b"x" * LEAF))}
    assert folder.bob.json("status")["state"] == "safe"


def test_an_unmount_in_an_outage_sets_writes_aside(scratch, network):
    mount = network.alice.mount()
    fd = os.open(mount / "file", os.O_WRONLY | os.O_CREAT)
    os.write(fd, b"precious")
    for peer in network.peers:
        peer.kill()
    assert errno_of(os.close, fd) == errno.EIO
    assert "gave up" in network.alice.fails("sync", "--timeout", 1, mount.path)
    assert mount.process.stop() == 1
    assert exported(network.alice, scratch.unique("out")) == {"file.conflict": b"precious"}


def test_sync_returns_once_the_peers_have_what_is_still_open(network):
    mount = network.alice.mount()
    (mount / "dir").mkdir()
    (mount / "dir/old").write_text("old")
    writer = Program(mount.path)
    writer.does("fds = [os.open(name, os.O_WRONLY | os.O_CREAT) for name in ('dir/old', 'new')]")
    writer.does("for fd in fds: os.write(fd, b'fresh')")
    assert network.alice.krac("sync", mount / "dir") == ""
    mount.kill()
    writer.end()
    mount.start()
    assert contents(mount.path) == {"dir/old": b"fresh", "new": b"fresh"}


@pytest.mark.parametrize("words, code, cause", [
    ([], 2, "give a path"), (["/"], 1, "not on a kracfs mount"), (["missing"], 1, "No such file"),
    (["--timeout", "soon", "/"], 2, "--timeout"), (["--export", "", "/"], 2, "--export")])
def test_sync_names_what_is_wrong(nobody, words, code, cause):
    assert cause in nobody.fails("sync", *words, code=code)


def test_a_file_stays_in_use_while_its_conflict_copy_is_made(scratch):
    uplink = Uplink(scratch)
    with closing(uplink), ThreadPoolExecutor() as pool:
        network = Network(scratch, route=uplink.route)
        here, there = network.alice.mount(), network.alice.mount()
        data = noise(32 * MIB)
        (here / "file").write_bytes(data)
        os.setxattr(here / "file", "user.tag", b"tag")
        let_caches_expire()
        mine, reader = os.open(here / "file", os.O_WRONLY), os.open(here / "file", os.O_DIRECT)
        os.write(mine, b"mine")
        with open(there / "file", "r+b") as theirs:
            theirs.write(b"them")
        start = uplink.up.carried
        closed = pool.submit(os.close, mine)
        wait_until(lambda: uplink.up.carried > start + MIB, "the copy has begun")

        # Nothing goes up for a while, so that the copy is sure to be waiting.
        with uplink.up.lock:
            assert pool.submit(os.getxattr, here / "file", "user.tag").result(TIMEOUT) == b"tag"
            assert pool.submit(os.fstat, reader).result(TIMEOUT).st_size == len(data)
        assert os.pread(reader, 4, 0) == b"mine"
        assert uplink.up.carried < start + 3 * len(data)
        closed.result()
        os.close(reader)
        here.remount()
        assert contents(here.path) == {"file": b"mine" + data[4:],
                                       "file.conflict": b"them" + data[4:]}
