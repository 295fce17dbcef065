"""krac id move. long/test_people.py has the whole way out for a user whose key was stolen."""
import os
import stat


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


def test_a_move_keeps_files_and_friends_and_leaves_the_thief(network):
    alice, bob, thief = network.alice, network.user("bob"), network.user("mallory")
    alice.krac("contact", "remove", "mallory")
    home = alice.mount()
    (home / "file").write_text("text")
    old_link = alice.krac("share", home / "file", "bob")
    files = describe(home.path)
    home.unmount()
    stolen = steal(network, alice)
    stolen.krac("contact", "add", "mallory", thief.key())  # a key that Alice once gave herself
    stolen.krac("share", old_link, "mallory")
    alice.krac("contact", "list")

    refused = alice.run("id", "move")
    assert refused.returncode == 1 and b"user mallory, fingerprint" in refused.stderr
    path, grantees, link = alice.krac("id", "move", "--drop-grants").split()
    assert (path, grantees, bob.krac("cat", link)) == ("./file", "u:bob", "text")
    for user in (stolen, thief):
        assert "not shared with you" in user.fails("cat", link)
    assert describe(alice.mount().path) == files
