"""The finer points of setfacl, link, share and rekey."""
import errno
import os
import subprocess

import pytest

from harness import KRAC, TIMEOUT, wait_until
from team import Team, appears, items
from trees import MIB, UNPRIVILEGED, WRITER, errno_of, noise, run, snapshot


@pytest.fixture
def team(network):
    return Team(network)


def test_a_reader_cannot_write(team):
    theirs = team.share(team.bob)
    assert snapshot(theirs.path) == snapshot(team.project)
    before = snapshot(team.project)
    for action in [(theirs / "new").touch, (theirs / "dir").mkdir, (theirs / "small").unlink,
                   lambda: (theirs / "small").write_text("x"),
                   lambda: (theirs / "small").rename(theirs / "other")]:
        assert errno_of(action) == errno.EACCES
    assert errno_of((theirs / "small").chmod, 0o666) == errno.EPERM
    refused = team.bob.run("setfacl", "-m", "u:bob:rw", theirs / "small")
    assert refused.returncode == 1 and b"owner or an admin" in refused.stderr
    assert snapshot(team.project) == before


def test_what_is_made_later_is_shared_too(team):
    theirs = team.share(team.bob, "--write")
    (team.project / "sub/later").write_text("from Alice")
    assert appears(theirs / "sub/later").read_text() == "from Alice"
    (theirs / "bobs").mkdir()
    (theirs / "bobs/file").write_text("from Bob")
    with open(appears(team.project / "bobs/file"), "a") as file:
        file.write(", and Alice")
    wait_until(lambda: (theirs / "bobs/file").read_text() == "from Bob, and Alice", "Bob sees it")
    assert team.owner(team.project / "bobs/file") == "bob"
    assert "user:alice:rwxa" in team.alice.krac("getfacl", team.project / "bobs")


def test_the_kernel_lets_each_user_do_what_their_keys_allow(team):
    def allowed(top, script):
        return subprocess.run([*UNPRIVILEGED, "sh", "-ec", script], cwd=top, capture_output=True,
                              timeout=TIMEOUT).returncode == 0

    reader, writer = team.share(team.carol).path, team.share(team.bob, "--write").path
    assert allowed(reader, "cat sub/large; test ! -w small; test ! -w sub")
    assert allowed(writer, "echo x >> small; mkdir his; echo y > his/file; mv sub/large his/")
    assert not allowed(writer, "chmod 600 small")
    appears(team.project / "his/large")
    assert allowed(team.project, "echo z >> his/file; rm -r his")


def test_a_single_file_and_its_link(team):
    file = team.project / "sub/large"
    link = team.alice.krac("share", file, "bob")
    assert team.bob.run("cat", link).stdout == noise(MIB)
    assert "not shared with you" in team.carol.fails("cat", link)
    team.alice.krac("rekey", file)
    assert team.bob.run("cat", "-", stdin=link.encode()).stdout == noise(MIB)
    team.alice.krac("setfacl", "-x", "u:bob", file)
    assert "not shared with you" in team.bob.fails("cat", link)


def test_a_link_for_anyone_carries_the_other_bits_until_a_rekey(team):
    file = team.project / "small"
    link = team.alice.krac("link", "--anyone", file)
    assert team.carol.krac("cat", link) == "small"
    file.chmod(0o640)
    assert "permission denied" in team.carol.fails("cat", link)
    file.chmod(0o644)
    assert team.carol.krac("cat", link) == "small"
    team.alice.krac("rekey", file)
    assert "not shared with you" in team.carol.fails("cat", link)
    assert file.read_text() == "small"


def test_write_does_not_grant_read(team):
    team.alice.krac("setfacl", "-m", "u:bob:w,o::-", team.project / "small")
    link = team.alice.krac("link", team.project / "small")
    assert "permission denied" in team.bob.fails("cat", link)


def test_an_admin_changes_readers_but_not_admins(team):
    theirs = team.share(team.bob, "--admin")
    link = team.bob.krac("share", theirs / "sub", "carol")
    assert (team.carol.mount(link) / "large").read_bytes() == noise(MIB)
    for words in [("-m", "u:carol:rwa"), ("-x", "u:bob")]:
        refused = team.bob.run("setfacl", *words, theirs / "small")
        assert refused.returncode == 1 and b"only the owner" in refused.stderr
    team.bob.krac("rekey", "-R", "--revoke", "carol", theirs / "sub")
    assert "not shared with you" in team.carol.fails("getfacl", link)
    team.home.remount()
    assert (team.project / "sub/large").read_bytes() == noise(MIB)


@pytest.mark.parametrize("changes", [
    [["-m", "u:4242:rw"]],
    [["-m", "u:4242:rwX,g:4243:r,o::-"], ["-x", "g:4243"]],
    [["-R", "-m", "u:4242:rX,d:u:4242:rwx"], ["-m", "m::r"]],
    [["-d", "-m", "u:4242:6"], ["-n", "-m", "4244:rwx"], ["-k"]],
    [["-R", "-m", "user:4242:rwx,default:other::---"], ["-R", "-b"]],
])
def test_setfacl_and_getfacl_agree_with_the_stock_tools(scratch, team, changes):
    local = scratch.unique("local")
    run("cp", "-r", "--preserve=mode", team.project, local)
    for words in changes:
        run("setfacl", *words, local)
        team.alice.krac("setfacl", *words, team.project)
    for top in (local, team.project):
        (top / "new").touch()
    team.home.remount()
    for name in (".", "small", "new", "sub", "sub/large"):
        expected = items(run("getfacl", "-n", local / name))
        assert items(team.alice.krac("getfacl", team.project / name)) == expected
        assert items(run("getfacl", "-n", team.project / name)) == expected


def test_setfacl_explains_itself(scratch, team):
    alice, file = team.alice, team.project / "small"
    assert "krac contact add" in alice.fails("setfacl", "-m", "u:dave:r", file)
    assert "krac contact add" in alice.fails("share", file, "dave")
    assert "krac contact add" in alice.fails("rekey", "--revoke", "dave", file)
    for spec in ("u:bob:rq", "u:bob", "o::ra", "u:bob:r:r", "", "d:d:d:d:d"):
        assert "is not an ACL" in alice.fails("setfacl", "-m", spec, file, code=2)
    assert "not on a kracfs mount" in alice.fails("setfacl", "-b", scratch.path)
    assert "No such file" in alice.fails("getfacl", team.project / "absent")
    assert "KRAC_HOME" in team.bob.fails("getfacl", file)
    assert b"mask hides" in alice.run("setfacl", "-m", "u:bob:rw,m::r", file).stderr
    assert b'"other" bits' in alice.run("setfacl", "-m", "u:carol:-", file).stderr


def test_names_stay_text(team):
    odd = team.project / os.fsdecode(b"a\n\x1b[2J\xff\\")
    odd.touch()
    assert "a\\012\\033[2J\\377\\\\\n" in team.alice.krac("getfacl", "-R", team.project)
    assert team.alice.json("getfacl", odd)[0]["file"].endswith("a\\012\\033[2J\\377\\\\")


@pytest.mark.parametrize("role", ["--write", "--admin"])
def test_revoking_takes_over_what_the_user_made_and_spares_the_others(team, role):
    carols, bobs = team.share(team.carol, "--write"), team.share(team.bob, role)
    (bobs / "his/deeper").mkdir(parents=True)
    (bobs / "his/deeper/large").write_bytes(noise(9 * MIB))
    (bobs / "his/link").symlink_to("deeper/large")
    (appears(carols / "his") / "hers").write_text("Carol's")
    os.link(team.project / "small", team.project / "sub/twin")
    appears(team.project / "his/hers")
    links = [team.alice.krac("link", "--anyone", team.project / name)
             for name in ("small", "sub/large", "his/hers", "his/deeper/large")]

    def details():
        return {name: (value, os.lstat(team.project / name).st_ino,
                       os.lstat(team.project / name).st_mtime_ns)
                for name, value in snapshot(team.project).items()}

    before = details()
    team.alice.krac("rekey", "-R", "--revoke", "bob", team.project)
    team.home.remount()
    assert details() == before
    assert snapshot(carols.path) == snapshot(team.project)
    assert {team.owner(team.project / name) for name in ("his", "his/deeper/large")} == {"alice"}
    assert "bob" not in team.alice.krac("getfacl", "-R", team.project)
    assert (team.project / "his/hers").stat().st_nlink == 1
    for link in links:
        assert team.bob.run("cat", link).returncode == 1
    (carols / "his/deeper/large").write_text("Carol may still write")
    assert errno_of(os.listdir, bobs.path) == errno.EACCES


def test_rekey_names_what_it_could_not_do(team):
    theirs = team.share(team.bob, "--write")
    os.close(os.open(theirs / "private", os.O_CREAT | os.O_WRONLY, 0o600))
    done = team.alice.run("rekey", "-R", "--revoke", "bob", team.project)
    assert done.returncode == 1 and b"project/private: its owner has made it private" in done.stderr
    assert errno_of(os.listdir, theirs.path) == errno.EACCES
    (team.project / "private").unlink()
    team.alice.krac("rekey", "-R", "--revoke", "bob", team.project)


def test_a_closed_directory_is_never_cut_off_unless_asked(team):
    carols, bobs = team.share(team.carol, "--write"), team.share(team.bob, "--write")
    (bobs / "his").mkdir()
    (bobs / "his/open").write_text("open")
    (appears(carols / "his") / "closed").mkdir(0o700)
    (carols / "his/closed/file").write_text("Carol's only copy")
    done = team.alice.run("rekey", "-R", "--revoke", "bob", team.project)
    assert done.returncode == 1 and b"his: it holds a directory" in done.stderr
    assert (carols / "his/closed/file").read_text() == "Carol's only copy"
    team.alice.krac("rekey", "-R", "--revoke", "bob", "--discard-from", "carol", team.project)
    assert os.listdir(team.project / "his") == ["open"]
    assert (team.project / "his/open").stat().st_nlink == 1


def test_a_second_key_of_the_revoked_user_is_locked_out_too(network, team):
    puppet, bobs = network.user("puppet"), team.share(team.bob, "--write")
    (bobs / "his").mkdir()
    team.bob.krac("share", bobs / "his", "puppet", "--write")
    (puppet.mount(team.bob.krac("link", bobs / "his")) / "owned").write_text("by the second key")
    (appears(team.project / "his") / "inherits").write_text("by Alice")
    appears(team.project / "his/owned")
    for name in ("owned", "inherits"):
        os.link(team.project / "his" / name, team.project / name)
        (team.project / "his" / name).unlink()
    team.alice.krac("rekey", "-R", "--revoke", "bob", team.project)
    assert "puppet" not in team.alice.krac("getfacl", "-R", team.project)
    assert (team.project / "owned").read_text() == "by the second key"


@pytest.mark.parametrize("hidden_link", [False, True])
def test_a_file_open_across_its_takeover_feeds_the_revoked_user_nothing(team, hidden_link):
    bobs = team.share(team.bob, "--write")
    (bobs / "log").write_text("Bob's")
    original = team.bob.krac("link", bobs / "log")
    if hidden_link:
        run(WRITER, "claim", original, env=team.bob.environment)
    # Started first: a child that closed its copy of the descriptor would commit the write.
    rekey = subprocess.Popen(["sh", "-c", 'cat; exec "$0" rekey -R --revoke bob "$1"', KRAC,
                              team.project], stdin=subprocess.PIPE, env=team.alice.environment)
    fd = os.open(appears(team.project / "log"), os.O_WRONLY)
    os.write(fd, b"First")
    rekey.stdin.close()
    assert rekey.wait(TIMEOUT) == 0
    os.write(fd, b" and later")
    os.fsync(fd)
    assert errno_of(os.write, fd, b"more") == errno.ESTALE
    os.close(fd)
    assert team.bob.run("cat", original).stdout == (b"Bob's" if hidden_link else b"")
    assert [path.read_text() for path in sorted(team.project.glob("log*"))] == [
        "Bob's", "First and later"]
    assert "bob" not in team.alice.krac("getfacl", "-R", team.project)


def test_those_who_come_by_the_other_bits_work_on_through_a_rekey(team):
    (team.project / "small").chmod(0o666)
    team.alice.krac("setfacl", "-m", "u:carol:rx", team.project)
    carols = team.carol.mount(team.alice.krac("link", team.project))
    with open(carols / "small", "r+") as writer, open(carols / "sub/large", "rb") as reader:
        writer.write("SMALL")
        writer.flush()
        team.alice.krac("rekey", "-R", team.project)
        assert reader.read() == noise(MIB)
    wait_until(lambda: (team.project / "small").read_text() == "SMALL", "Alice sees the write")


def test_a_top_whose_link_secret_cannot_be_replaced_is_never_called_safe(team):
    link = team.alice.krac("share", team.project, "bob", "--admin")
    for _ in range(2):
        done = team.alice.run("rekey", "-R", "--revoke", "bob", link)
        assert done.returncode == 1 and b"may know its link secret" in done.stderr
    team.alice.krac("rekey", "-R", "--revoke", "bob", team.project)


def test_rekey_fails_while_the_other_bits_let_the_user_in(team):
    theirs = team.share(team.bob)
    done = team.alice.run("rekey", "-R", "--revoke", "bob", team.project / "sub")
    assert done.returncode == 1 and b"chmod o=" in done.stderr
    assert (theirs / "sub/large").read_bytes() == noise(MIB)
    (team.project / "sub").chmod(0o750)
    team.alice.krac("rekey", "-R", "--revoke", "bob", team.project / "sub")
    assert errno_of((theirs / "sub/large").read_bytes) == errno.EACCES


def test_closing_a_directory_withholds_what_is_below_until_it_opens(team):
    bobs = team.share(team.bob, "--write")
    team.alice.krac("setfacl", "-R", "-m", "o::-,d:o::-", team.project)
    link = team.alice.krac("link", team.project / "sub/large")
    team.project.chmod(0o700)
    (team.project / "sub/meanwhile").write_text("made while it was closed")
    assert "not shared with you" in team.bob.fails("cat", link)
    team.project.chmod(0o770)
    assert team.bob.run("cat", link).stdout == noise(MIB)
    wait_until(lambda: not errno_of((bobs / "sub/meanwhile").write_text, "x"), "Bob may write")


def test_what_is_built_in_private_is_shared_once_it_is_moved_out(team):
    bobs = team.share(team.bob, "--write")
    team.alice.krac("setfacl", "-R", "-m", "o::-,d:o::-", team.project)
    (bobs / "tmp").mkdir(0o700)
    (bobs / "tmp/tree").mkdir()
    for name in ("moved", "linked", "tree/below"):
        (bobs / "tmp" / name).write_text(name)
    assert "not shared" in team.alice.fails("cat", team.bob.krac("link", bobs / "tmp/moved"))
    os.link(bobs / "tmp/linked", bobs / "linked")
    for name in ("moved", "tree"):
        (bobs / "tmp" / name).rename(bobs / name)
    for name in ("moved", "linked", "tree/below"):
        assert appears(team.project / name).read_text() == name
        team.alice.krac("rekey", team.project / name)


def test_a_default_item_alone_is_a_grant(team):
    team.alice.krac("setfacl", "-d", "-m", "u:bob:r", team.project / "sub")
    (team.project / "sub/drop").write_text("for Bob")
    link = team.alice.krac("link", team.project / "sub/drop")
    assert team.bob.krac("cat", link) == "for Bob"
    (team.project / "sub").chmod(0o700)
    assert "not shared with you" in team.bob.fails("cat", link)


def test_a_tree_that_nobody_shares_is_never_swept(team):
    below = team.index(team.project / "sub/large")
    before = team.stored()
    team.project.chmod(0o700)
    (team.project / "sub").rename(team.home / "sub")
    after = team.stored()
    assert after[below] == before[below] and set(after) == set(before)


def test_rekey_shows_progress_on_a_terminal_only(team):
    for i in range(70):
        (team.project / str(i)).touch()
    assert b"changing keys" not in team.alice.run("rekey", "-R", team.project).stderr
    screen, terminal = os.openpty()
    subprocess.run([KRAC, "rekey", "-R", team.project], env=team.alice.environment,
                   stderr=terminal, check=True, timeout=TIMEOUT)
    shown = os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert b"changing keys: 74 files" in shown and b"encrypting again: 74 files" in shown
