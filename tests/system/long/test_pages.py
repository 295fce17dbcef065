"""Runs the examples of the README and docs/. test_package.py runs those of docs/install.md."""
import re
import signal
import time

import pytest

from harness import KRAC, ROOT, kill
from pages import block, blocks, shell
from test_library import compiler
from test_roaming import NSENTER, Host, Internet


@pytest.fixture(autouse=True)
def background_jobs_end(scratch):
    yield
    for pid in scratch.processes():
        kill(pid, signal.SIGTERM)


def run_page(user, page, before="", after="", swaps=None, prefix=()):
    """`swaps` fills in what the page leaves to its reader, and each of them must be there."""
    script = "".join(text for text in blocks(page) if re.search(r"\bkrac ", text))
    for shown, typed in (swaps or {}).items():
        assert shown in script, f"{page} no longer shows {shown}"
        script = script.replace(shown, typed)
    shell(user, f"{before}\n{script}\n{after}", *prefix)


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
        if name in storage:  # they keep the HOME by which the scratch directory finds its peers
            script = script.replace("~/", f"~/{name}/")
        else:
            script = f"export HOME=~/{name}\n{script}"
        shell(user, script, NSENTER, network)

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

    run("Bob", "echo from Bob > ~/project/file")
    kill(int((scratch.path / "p1.pid").read_text()))
    time.sleep(1.1)
    revoke = block("README.md", "--revoke").splitlines()[-1].replace("~/krac", "~/team")
    run("Alice", f"grep Bob ~/team/project/file\n{revoke}\necho more >> ~/team/project/file")
    run("Bob", "if cat ~/project/file || touch ~/project/new; then false; fi")
    assert internet.strays() == 0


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


def test_network(scratch, alice):
    """In a namespace of its own, where each host is an address on loopback."""
    helpers = """mkdir stick krac
        start() { krac peer run p$1 --join invite --listen 127.0.0.$2:7654 & }
        add() { start $1 1$1; krac net add p$1 p$1.key 127.0.0.1$1:7654; }
        for number in 1 2 3 4 5; do krac peer init p$number > p$number.key; done"""
    run_page(alice, "docs/network.md", helpers, "cmp krac/file /bin/sh; krac fsck krac", {
        "/var/lib/krac": "p0",
        "/media/stick": "stick",
        "host0.example.org": "127.0.0.10",
        "192.0.2.11": "127.0.0.11",
        "[2001:db8::2]": "127.0.0.12",
        "host3.example.org": "127.0.0.13",
        "host9.example.org": "127.0.0.19",
        "krac net add p3": """start 0 10; start 1 11; second=$!; start 2 12; start 3 13
            krac net resume; krac mount krac; cp /bin/sh krac/file; krac net add p3""",
        "krac net address": "kill $second; wait $second; start 1 19; krac net address",
        "krac net set": "add 4; add 5; krac net set",
    }, prefix=(NSENTER, f"--net={Host(scratch).namespace}"))
    assert alice.json("net", "show")["k"] == 2


def test_discovery(scratch, alice):
    """A draft, which contacts none of the hosts that it names."""
    run_page(alice, "docs/discovery.md", "krac net create", swaps={
        "home0 PEERKEY": "home0 $(krac peer init p0)",
        "laptop PEERKEY": "laptop $(krac peer init p1)",
    }, prefix=(NSENTER, f"--net={Host(scratch).namespace}"))
    assert [peer["name"] for peer in alice.json("net", "show")["peers"]] == ["home0", "laptop"]


def test_health(network):
    shown = re.findall(r"(?m)^\$ (krac .*)", "".join(blocks("docs/health.md", "")))
    assert len(shown) >= 2
    start = "krac net resume; mkdir krac; krac mount krac; cp /bin/sh krac"  # once all are ready
    shell(network.alice, "\n".join([start, *shown]))


def test_named(network):
    people = {"Alice": network.alice, "Bob": network.user("bob")}
    run_page(network.alice, "docs/named.md")
    network.alice.krac("dht", "put", "--auth", "zkp", "plans", stdin=b"ship on Friday")
    text = (ROOT / "docs/named.md").read_text()
    for name, command in re.findall(r"(?m)^\| (Alice|Bob) \| `(.*)` \|$", text):
        shell(people[name], command)
    assert people["Bob"].krac("dht", "get", "plans") == "ship on Friday"


def test_library(scratch, network):
    (scratch.path / "publish.c").write_text(block("docs/library.md", "int main", "c"))
    library = KRAC.parent / "tools/library"
    shell(network.alice, f"""{" ".join(compiler())} -Wall -Werror -I {ROOT}/tools/library \\
        publish.c -L {library} -lkrac; LD_LIBRARY_PATH={library} ./a.out""")
    assert network.user("bob").krac("dht", "get", "photo/17") == "active"
