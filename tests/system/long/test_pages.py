"""Runs the examples of the README and docs/. test_package.py runs those of docs/install.md."""
import os
import re
import signal
import time

from pages import block, blocks, shell
from test_roaming import NSENTER, Internet


def run_page(user, page, before="", after="", swaps=None):
    """`swaps` fills in what the page leaves to its reader, and each of them must be there."""
    script = "".join(text for text in blocks(page) if re.search(r"\bkrac ", text))
    for shown, typed in (swaps or {}).items():
        assert shown in script, f"{page} no longer shows {shown}"
        script = script.replace(shown, typed)
    shell(user, f"{before}\n{script}\n{after}")


def test_two_people_and_three_peers_on_five_machines(scratch):
    """They have one working directory, which stands for mail. Needs root."""
    internet = Internet(scratch)
    storage = ["p0", "p1", "p2"]
    machines = {}
    for number, name in enumerate([*storage, "Alice", "Bob"]):
        user = scratch.user(name, identity=False)
        (scratch.path / name).mkdir()
        machines[name] = user, f"--net={internet.host(10 + number).namespace}"

    def run(name, script):
        user, network = machines[name]
        shell(user, script.replace("~/", f"~/{name}/"), NSENTER, network)

    def numbered(text, number):
        return text.replace("p0", f"p{number}").replace("host0", f"192.0.2.{10 + number}")

    for step in block("README.md", "# Alice").split("\n\n"):
        who = step.split()[1]
        if who != "Each":
            run(who, re.sub(r".*host0.*\n", lambda line: "".join(
                numbered(line[0], number) for number in range(3)), step))
            continue
        for number, name in enumerate(storage):
            background = f"& echo $! > {name}.pid #" if "peer run" in step else "#"
            run(name, numbered(step, number).replace("  #", f" {background}"))

    try:
        run("Bob", "echo from Bob > ~/project/file")
        os.kill(int((scratch.path / "p1.pid").read_text()), signal.SIGKILL)
        time.sleep(1.1)
        revoke = block("README.md", "--revoke").splitlines()[-1].replace("~/krac", "~/team")
        run("Alice", f"grep Bob ~/team/project/file\n{revoke}\necho more >> ~/team/project/file")
        run("Bob", "if cat ~/project/file || touch ~/project/new; then false; fi")
        assert internet.strays() == 0
    finally:
        for pid in scratch.processes():
            os.kill(pid, signal.SIGTERM)


def test_sharing(scratch, network):
    alice, bob = network.alice, network.user("bob")
    network.user("carol")
    (scratch.path / "bob.key").write_text(bob.key())
    run_page(alice, "docs/sharing.md", before="""mkdir ~/krac; krac mount ~/krac
        mkdir ~/krac/project; echo plan > ~/krac/project/plan.txt; echo pdf > ~/krac/report.pdf""")
    assert bob.krac("cat", alice.krac("link", "krac/report.pdf")) == "pdf"
    assert "not shared" in bob.fails("cat", alice.krac("link", "krac/project/plan.txt"))


def test_identity(scratch, network):
    bob, later = scratch.user("bob"), scratch.user("later")
    (scratch.path / "new.key").write_text(later.key())
    (scratch.path / "secret").write_text("secret\n")
    old, new = (user.krac("id", "show", "--fingerprint") for user in (bob, later))
    run_page(scratch.user("reader", identity=False), "docs/identity.md", "mkdir stick old krac",
             after='[ "$(krac mount ~/krac; cat ~/krac/file)" = text ]', swaps={
        "/media/stick": "stick",
        "/tmp/old": "old",
        "krac id show >": f"KRAC_HOME={bob.home} krac id show >",
        "7k2m-q9xe-04vc-h8ta-3wnd": old,
        "krac getfacl -Rp": f"""krac net join {network.invite}; krac mount ~/krac
            echo text > ~/krac/file; krac share ~/krac/file bob; krac getfacl -Rp""",
        "--fingerprint ...": f"--fingerprint {new}",
        "--revoke OLDKEY": f"--revoke {bob.key()}",
        "krac id passphrase     ": "export KRAC_PASSPHRASE_FILE=secret; krac id passphrase",
        "--new-file FILE": "--new-file secret",
        "krac id import": "fusermount3 -u ~/krac; export KRAC_HOME=~/laptop; krac id import",
        "join invite": f"join {network.invite}",
        "bob FINGERPRINT": f"bob {new}",
        "krac id move": "fusermount3 -u ~/krac; krac id move",
        "~/.local/share/krac/former-7k2m": "$(echo ~/laptop/former-*)",
    })
