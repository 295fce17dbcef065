"""A conflict copy appears only where writers met, and shows nobody more than its file did."""
import errno

import pytest

from harness import Network, wait_until
from trees import MIB, errno_of, noise
from two_users import Folder, Program, asleep, contents, let_caches_expire, write


@pytest.fixture
def folder(network):
    return Folder(network)


def copy_of(directory, name):
    (copy,) = directory.glob(f"{name}.conflict-*")
    return copy


def test_whoever_takes_a_new_files_name_does_not_choose_who_reads_it(folder):
    writer = Program(folder.here)
    writer.does("fd = os.open('file', os.O_WRONLY | os.O_CREAT, 0o600); os.write(fd, b'secret')")
    with asleep(folder.alices):
        write(folder.there / "file", b"his")
        (folder.there / "file").chmod(0o666)
    writer.does("os.close(fd)")
    writer.end()
    let_caches_expire()
    assert copy_of(folder.here, "file").read_bytes() == b"secret"
    assert errno_of(copy_of(folder.there, "file").read_bytes) == errno.EACCES


def test_a_file_that_was_moved_out_of_a_share_leaves_no_readable_copy_there(folder):
    write(folder.here / "file", b"shared", 0o644)
    other = folder.alice.mount()
    editor = Program(folder.here)
    editor.does("fd = os.open('file', os.O_WRONLY); os.write(fd, b'mine')")
    (other / "folder/file").rename(other / "file")
    write(other / "file", b"secret")
    editor.does("os.close(fd)")
    editor.end()
    let_caches_expire()
    assert copy_of(folder.here, "file").read_bytes() == b"secret"
    assert errno_of(copy_of(folder.there, "file").read_bytes) == errno.EACCES


def test_a_deleted_file_is_not_brought_back_by_its_own_late_commit(network):
    mount = network.alice.mount()
    write(mount / "temporary", b"old")
    program = Program(mount.path)
    program.does("fd = os.open('temporary', os.O_RDWR); os.unlink('temporary')")
    program.does("os.write(fd, b'new')")
    for peer in network.peers[1:]:
        peer.pause()
    assert program.errno_of("os.fsync(fd)") == errno.EIO
    for peer in network.peers[1:]:
        peer.resume()
    wait_until(lambda: program.errno_of("os.fsync(fd)") == 0, "the write is committed")
    program.does("os.close(fd)")
    program.end()
    mount.remount()
    assert contents(mount.path) == {}


def write_after_removal(folder, path, removal):
    """Alice's mount trusts its cache for a second. If that is over, this returns her error."""
    let_caches_expire()
    writer, remover = Program(folder.here), Program(folder.there)
    remover.does(f"fd = os.open('{path}', os.O_RDONLY)")
    writer.does(f"fd = os.open('{path}', os.O_WRONLY); os.write(fd, b'old'); os.fsync(fd)")
    remover.does(removal)
    refused = writer.errno_of("os.pwrite(fd, b'new', 0); os.close(fd)")
    remover.does("os.close(fd)")
    writer.end()
    remover.end()
    folder.bobs.unmount()
    let_caches_expire()
    return refused


def test_a_late_write_keeps_a_name_where_no_copy_fits(scratch):
    folder = Folder(Network(scratch, peer_options=("--capacity", "16M")))
    write(folder.here / "file", noise(9 * MIB))
    refused = write_after_removal(folder, "file", "os.unlink('file')")
    kept = {"file.conflict": b"new" + noise(9 * MIB)[3:]}
    assert contents(folder.here) == ({} if refused else kept)


def test_a_newcomer_is_given_nothing_that_was_deleted(network, folder):
    carol = network.user("carol")
    write(folder.here / "file", b"deleted", 0o644)
    link = folder.alice.krac("link", folder.here / "file")
    let_caches_expire()
    (folder.there / "file").unlink()
    let_caches_expire()
    folder.alice.krac("share", folder.here, "carol")
    assert "deleted" in carol.fails("cat", link)


def test_a_late_write_below_a_removed_directory_is_kept_for_its_writer(network, folder):
    carol = network.user("carol")
    folder.alice.krac("share", folder.here, "carol")
    (folder.here / "dir").mkdir()
    write(folder.here / "dir/file", b"old")
    refused = write_after_removal(folder, "dir/file", "os.unlink('dir/file'); os.rmdir('dir')")
    assert contents(folder.here) == ({} if refused else {"file.conflict": b"new"})
    for copy in carol.mount(folder.link).path.iterdir():
        assert errno_of(copy.read_bytes) == errno.EACCES
