"""When the peers are sound but out of reach, every command says why, and blames no peer."""
from __future__ import annotations

import json
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KRAC, OWN_MOUNTS, TIMEOUT, Network, Peer, User

# Takes the name server's port, and never answers.
DEAF_RESOLVER = f"""ip link set lo up; exec {sys.executable} -c '
import os, socket, sys
deaf = socket.socket(type=socket.SOCK_DGRAM)
deaf.bind(("127.0.0.1", 53))
deaf.set_inheritable(True)
os.execv(sys.argv[1], sys.argv[1:])' "$@" """
DROP_ALL = """ip link set lo up
    nft add table inet cut
    nft 'add chain inet cut in { type filter hook input priority 0; policy drop; }'"""


def run(user: User, setting: str | None, *words: object,
        program: object = KRAC) -> subprocess.CompletedProcess[str]:
    """With a `setting`, in a closed network namespace that this script prepares."""
    command = [str(program), *map(str, words)]
    if setting is not None:
        resolver = user.scratch.path / "resolv.conf"
        script = f"mount --bind {shlex.quote(str(resolver))} /etc/resolv.conf\n{setting}\n"
        command = [*OWN_MOUNTS, "unshare", "--net", "sh", "-ec", script + 'exec "$@"', "sh",
                   *command]
    return subprocess.run(command, env=user.environment, cwd=user.scratch.path, text=True,
                          stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT)


def check(user: User, setting: str | None, cause: str, phrase: str,
          *commands: list[object]) -> None:
    (user.scratch.path / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    everything: list[list[object]] = [
        ["status", "--json"], ["status"], ["mount", user.scratch.unique("mnt")],
        ["dht", "get", "entry"], *commands]
    with ThreadPoolExecutor(len(everything)) as pool:
        results = list(pool.map(lambda words: run(user, setting, *words), everything))
    for done in results:
        assert done.returncode == 1 and phrase in done.stderr, done
    report = json.loads(results[0].stdout)
    assert (report["state"], report["faulty"], report["cause"]) == ("unavailable", 3, cause)
    assert [peer["cause"] for peer in report["peers"]] == [cause.replace("cut off", "silent")] * 3
    for done in results[1:]:
        for blame in ("faulty", "replace", "--force", "krac peer run"):
            assert blame not in done.stdout + done.stderr, done


@pytest.mark.parametrize("host, setting, cause, phrase", [
    ("127.0.0.1", "", "no route", "this machine has no route"),
    ("127.0.0.1", DROP_ALL, "cut off", "this machine's own connection"),
    ("peer.invalid", "ip link set lo up", "dns", "name lookups fail"),
    ("peer.invalid", DEAF_RESOLVER, "dns", "name lookups fail"),
], ids=["no route", "dead link", "no name server", "silent name server"])
def test_a_fault_on_this_side(alice: User, host: str, setting: str, cause: str,
                              phrase: str) -> None:
    alice.krac("net", "create")
    for name in ("p0", "p1", "p2"):
        peer = Peer(alice.scratch, name)
        alice.krac("net", "add", name, peer.key, f"{host}:{peer.port}")
    alice.krac("net", "invite")
    check(alice, setting, cause, phrase, ["net", "set", "-k", 0])


def test_a_stale_invite(network: Network) -> None:
    bob, mount = network.user("bob"), network.alice.mount()
    (mount / "file").write_text("text")
    link = network.alice.krac("share", mount / "file", "bob")
    mount.unmount()
    network.alice.krac("net", "rotate")
    check(bob, None, "stale invite", "invite is no longer valid", ["fsck", link], ["cat", link],
          ["getfacl", link])
    bob.krac("net", "join", "-", stdin=network.alice.krac("net", "invite").encode())
    assert bob.krac("cat", link) == "text"


def test_other_peers_at_the_addresses(network: Network) -> None:
    carol = network.scratch.user("carol")
    carol.krac("net", "create")
    for peer in network.peers:
        carol.krac("net", "add", peer.name, Peer(network.scratch, "absent").key, peer.address)
    carol.krac("net", "invite")
    check(carol, None, "stranger", "something else answers")
