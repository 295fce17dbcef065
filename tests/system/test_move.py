"""krac id move, and the whole way out for a user whose key was stolen."""
import os
import stat
import subprocess


def describe(top):
    found = {}
    for path in top.rglob("*"):
        info = path.lstat()
        contents = path.read_bytes() if stat.S_ISREG(info.st_mode) else None
        found[str(path.relative_to(top))] = (
            info.st_mode, info.st_nlink, info.st_size if contents else 0, info.st_mtime_ns,
            os.readlink(path) if path.is_symlink() else contents)
    return found


def acls(user, top):
    return sorted((user.krac("getfacl", "-Rp", top) + "\n").split("\n\n"))


def steal(network, victim):
    thief = network.scratch.user("thief", identity=False)
    thief.krac("id", "import", victim.krac("id", "export"))
    thief.krac("net", "join", network.invite)
    return thief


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
