"""Contacts, devices and moves: the cases that wait for timers, or need many files."""
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

from harness import wait_until
from test_devices import book, device, offline
from test_move import acls, describe, steal


def test_a_running_mount_hears_of_a_contact_added_elsewhere(scratch, network):
    mount, laptop = network.alice.mount(), device(network, "laptop")
    (mount / "file").touch()
    link = network.alice.krac("link", mount / "file")
    laptop.krac("contact", "add", "carol", scratch.user("carol").key(), "--uid", 4322)
    laptop.krac("setfacl", "-m", "u:carol:r", link)
    stock = ["getfacl", "-pn", mount / "file"]
    wait_until(lambda: b"user:4322:r" in subprocess.check_output(stock), "the mount knows Carol")


def test_a_mount_that_was_idle_grants_by_the_newest_book(scratch, network):
    mount, laptop = network.alice.mount(), device(network, "laptop")
    (mount / "file").write_text("text")
    carol = scratch.user("carol")
    carol.krac("net", "join", network.invite)
    link = network.alice.krac("link", mount / "file")
    laptop.krac("contact", "add", "carol", carol.key(), "--uid", 4322)
    time.sleep(5.5)
    subprocess.run(["setfacl", "-m", "u:4322:r", mount / "file"], check=True)
    assert carol.krac("cat", link) == "text"


def wake_ups(pid):
    return sum(int(line.split()[1]) for task in Path(f"/proc/{pid}/task").iterdir()
               for line in (task / "status").read_text().splitlines() if "ctxt_switches" in line)


def test_an_idle_mount_and_its_supervisor_sleep(scratch, alice):
    alice.krac("contact", "add", "bob", scratch.user("bob").key())
    mount = alice.mount()
    (mount / "file").write_text("text")
    sleepers = [mount.process.pid, *scratch.processes("krac-supervisor")]
    time.sleep(12)
    before = list(map(wake_ups, sleepers))
    time.sleep(20)
    assert list(map(wake_ups, sleepers)) == before


def test_contacts_work_while_the_peers_are_down(scratch, network):
    for peer in network.peers:
        peer.kill()
    done = network.alice.run("contact", "add", "bob", scratch.user("bob").key(), timeout=20)
    assert done.returncode == 0 and b"saved on this machine only" in done.stderr
    for peer in network.peers:
        peer.start()
    assert book(network.alice) == book(device(network, "laptop")) != []


def test_contacts_work_while_the_peers_hang(scratch, network):
    for peer in network.peers:
        peer.pause()
    network.alice.krac("contact", "add", "bob", scratch.user("bob").key(), timeout=20)
    assert "bob" in network.alice.krac("contact", "list", timeout=20)


def test_a_book_too_large_for_one_value(scratch, network):
    alice, laptop = network.alice, device(network, "laptop")
    with offline(alice):
        for i in range(200):
            alice.krac("contact", "add", f"{'n' * 60}{i}", scratch.user(f"user{i}").key())
    assert len(book(alice)) == 200 and book(laptop) == book(alice)
    laptop.krac("contact", "remove", f"{'n' * 60}7")
    assert len(book(alice)) == 199


def test_two_groups_of_one_name_both_survive(scratch, network):
    alice, laptop = network.alice, device(network, "laptop")
    for attempt in range(20):
        name = f"team{attempt}"
        for maker in [user.spawn("group", "create", name) for user in (alice, laptop)]:
            maker.wait()
        notes = alice.run("contact", "list").stderr.decode().splitlines()
        if notes:
            break
    assert len(notes) == 2 and "contact accept" in alice.fails("group", "add", name, "alice")
    fingerprints = [note.rstrip("'").split()[-1] for note in notes]
    alice.krac("contact", "accept", name, fingerprints[0])
    names = [group["name"] for group in alice.json("group", "list")]
    assert name in names and f"{name}-{fingerprints[1][:4]}" in names


def test_a_move_resumes_and_leaves_nothing_out_in_silence(network):
    alice, bob = network.alice, network.user("bob")
    home = alice.mount()
    (home / "shared").mkdir()
    (home / "turns").mkdir()
    theirs = bob.mount(alice.krac("share", home / "shared", "bob", "--write"))
    for name, mode in [("open", 0o664), ("closed", 0o600)]:
        (theirs / name).write_text(name)
        (theirs / name).chmod(mode)
    for i in range(40):
        (home / f"file{i}").write_text("first")
    home.unmount()
    refused = alice.run("id", "move")
    assert refused.returncode == 1 and b"./shared/closed" in refused.stderr

    # With no room for the former identity's home, an attempt fails after all the copying.
    old_key = alice.key()
    obstacle = alice.home / f"former-{alice.krac('id', 'show', '--fingerprint')[:4]}"
    obstacle.touch()
    mover = alice.spawn("id", "move", "--skip-unreadable")
    wait_until((alice.home / "identity.next").exists, "the move has begun")
    mover.stop(signal.SIGKILL)
    assert alice.run("id", "move", "--skip-unreadable").returncode == 1 and alice.key() == old_key
    obstacle.unlink()
    home.start()
    (home / "file1").write_text("other")
    (home / "file2").chmod(0o400)
    (home / "turns").rmdir()
    (home / "turns").write_text("into a file")
    assert "is mounted" in alice.fails("id", "move", "--skip-unreadable")
    (theirs / "closed").unlink()
    wait_until(lambda: os.listdir(home / "shared") == ["open"], "Alice sees the removal")
    files = describe(home.path)
    home.unmount()
    link = alice.krac("id", "move").split()[2]
    home.start()
    next(home.path.glob("turns.conflict-*")).rmdir()
    assert describe(home.path) == files and alice.key() != old_key
    (bob.mount(link) / "open").write_text("Bob still may")
    assert "user:bob:rwxa" in alice.krac("getfacl", home / "shared/open")


def test_a_move_may_be_killed_at_any_point(scratch, network):
    alice, bob = network.alice, network.user("bob")
    home = alice.mount()
    for i in range(600):
        (home / f"d{i % 20}").mkdir(exist_ok=True)
        (home / f"d{i % 20}/f{i}").write_bytes(os.urandom(i * 100))
    for i in range(1, 20):
        os.link(home / "d0/f0", home / f"d{i}/again")
    alice.krac("group", "create", "team")
    alice.krac("group", "add", "team", "bob")
    alice.krac("share", home / "d3", "team")
    files, grants, old_key = describe(home.path), acls(alice, home.path), alice.key()
    home.unmount()
    dice, kills = random.Random(1), 0
    while alice.key() == old_key:
        mover = alice.spawn("id", "move")
        time.sleep(dice.uniform(0, 0.5 + kills / 5))
        kills += mover.stop(signal.SIGKILL) != 0
    if (alice.home / "identity.next").exists():
        alice.krac("id", "move")
    home.start()
    assert kills > 2 and describe(home.path) == files and acls(alice, home.path) == grants
    assert bob.run("cat", alice.krac("link", home / "d3/f3")).stdout == files["d3/f3"][-1]


def test_a_switch_that_was_cut_short_is_undone_or_finished(network):
    alice, bob = network.alice, network.user("bob")
    (alice.home / "contacts").rename(alice.home / "contacts.former")
    obstacle = alice.home / f"former-{alice.krac('id', 'show', '--fingerprint')[:4]}"
    obstacle.touch()
    alice.fails("id", "move")
    obstacle.unlink()
    shutil.copy(alice.home / "identity.next", alice.scratch.path / "next")
    alice.krac("id", "move")
    new_key = alice.key()
    shutil.copy(alice.scratch.path / "next", alice.home / "identity.next")
    (alice.home / "contacts").rename(alice.home / "contacts.former")
    alice.krac("id", "move")
    assert alice.key() == new_key and [key for _, key, _ in book(alice)] == [bob.key()]
    assert not list(alice.home.glob("*.next")) + list(alice.home.glob("*.former"))


def test_a_home_with_local_peers_moves_too(scratch, nobody):
    home = nobody.mount()
    (home / "file").write_text("kept")
    old_key = nobody.key()
    home.unmount()
    nobody.krac("id", "move")
    home.start()
    former = scratch.user("former", identity=False)
    former.environment["KRAC_HOME"] = str(*nobody.home.glob("former-*"))
    assert former.key() == old_key != nobody.key()
    (former.mount() / "file").unlink()
    assert (home / "file").read_text() == "kept"


def test_a_stolen_key_is_left_behind(scratch, network):
    alice, bob, carol = network.alice, network.user("bob"), network.user("carol")
    home, bobs = alice.mount(), bob.mount()
    project = home / "project"
    (project / "sub").mkdir(parents=True)
    (project / "large").write_bytes(os.urandom(300_000))
    (project / "sub/small").write_text("small")
    (home / "empty").touch(0o400)
    os.link(project / "large", project / "sub/again")
    os.symlink("sub/small", project / "way")
    os.mkfifo(home / "fifo")
    os.setxattr(project / "sub", "user.note", b"kept")
    alice.krac("group", "create", "team")
    alice.krac("group", "add", "team", "carol")
    alice.krac("setfacl", "-m", "g:team:r", project / "sub/small")
    old_link = alice.krac("share", project, "bob", "--write")
    (bobs / "plans").write_text("before")
    plans = bob.krac("share", bobs / "plans", "alice", "--write")
    files, grants, old_key = describe(home.path), acls(alice, home.path), alice.key()

    thief, puppet = steal(network, alice), scratch.user("puppet")
    puppet.krac("net", "join", network.invite)
    thief.krac("contact", "add", "dave", puppet.key())
    thief.krac("setfacl", "-R", "-n", "-m", "u:dave:rwx,d:u:dave:rwx", old_link)
    thief.krac("group", "add", "team", "dave")
    alice.krac("contact", "list")

    home.unmount()
    refused = alice.run("id", "move")
    assert refused.returncode == 1 and b"user dave, fingerprint" in refused.stderr
    assert alice.key() == old_key
    alice.krac("id", "passphrase", "--new-command", "echo new")
    alice.environment["KRAC_PASSPHRASE_COMMAND"] = "echo new"
    shares = [line.split() for line in alice.krac("id", "move", "--drop-grants").splitlines()]
    assert [share[:2] for share in shares] == [["./project", "u:bob"],
                                               ["./project/sub/small", "g:team"]]
    assert alice.key() != old_key and alice.json("id", "show")["passphrase"]
    assert b"carol" not in (alice.home / "contacts").read_bytes()
    alice.krac("id", "passphrase", "--remove")
    assert [contact["name"] for contact in alice.json("contact", "list")] == ["bob", "carol"]
    assert sorted(alice.json("group", "list")[0]["members"]) == ["alice", "carol"]
    home.start()
    assert describe(home.path) == files and acls(alice, home.path) == grants
    assert os.getxattr(project / "sub", "user.note") == b"kept"
    small = shares[1][2]
    assert bob.krac("cat", small) == carol.krac("cat", small) == "small"
    for user in (thief, puppet):
        assert "not shared with you" in user.fails("cat", small)
    alice.krac("group", "remove", "team", "carol")
    assert "not shared with you" in carol.fails("cat", small)

    # What Bob does when Alice tells him.
    saved = bob.krac("getfacl", "-Rp", bobs.path).encode()
    bob.krac("contact", "add", "--replace", "alice", alice.key(),
             "--fingerprint", alice.krac("id", "show", "--fingerprint"))
    bob.krac("rekey", "-R", "--revoke", old_key, bobs.path)
    bob.krac("setfacl", "--restore=-", stdin=saved)
    assert alice.krac("cat", plans) == "before" and "not shared" in thief.fails("cat", plans)

    former = scratch.user("former", identity=False)
    former.environment = {**alice.environment, "KRAC_HOME": str(*alice.home.glob("former-*"))}
    subprocess.run(["rm", "-r", former.mount() / "project"], check=True)
    assert "deleted" in thief.fails("getfacl", old_link) and describe(home.path) == files
