"""The embedded peers. 'krac net local' sets them up and holds them as a mount does."""
import os
import shutil
import signal
import socket
import time

import pytest

from harness import Peer, kill, listening, wait_until

POINTS = int(os.environ.get("KRAC_POINTS", 4))  # at which to interrupt a start or a stop


def hold(user):
    return ready(user.spawn("net", "local"))


def ready(holder):
    holder.wait_until(lambda: "peers are running" in holder.log(), "the local peers run")
    return holder


def ports(user):
    return [int(peer["address"].split(":")[1]) for peer in user.json("net", "show")["peers"]]


def release(scratch, holder, number=signal.SIGTERM):
    holder.stop(number)
    wait_until(lambda: not scratch.processes(), "the local peers have stopped")


def test_the_first_use_sets_everything_up_and_says_so(scratch, nobody):
    holder = hold(nobody)
    assert "made the identity" in holder.log() and "made a local network" in holder.log()
    assert "do not protect against losing that machine" in holder.log()
    before = nobody.key(), nobody.json("net", "show")
    assert [listening(port) for port in ports(nobody)] == [True] * 3
    with open("/proc/sys/net/ipv4/ip_local_port_range") as limits:
        first, last = map(int, limits.read().split())
    if first > 11000:
        assert not [port for port in ports(nobody) if first <= port <= last]
    release(scratch, holder)

    holder = hold(nobody)
    assert "made" not in holder.log() and "losing that machine" in holder.log()
    assert (nobody.key(), nobody.json("net", "show")) == before


def test_holders_share_the_peers_until_the_last_is_killed(scratch, nobody):
    holders = [ready(holder) for holder in [nobody.spawn("net", "local") for _ in range(4)]]
    assert sum("made a local network" in holder.log() for holder in holders) == 1
    peers = scratch.processes("krac-peer")
    assert len(peers) == 3
    for holder in holders[:-1]:
        holder.stop(signal.SIGKILL)
    time.sleep(0.5)  # time for a wrong supervisor to act
    assert scratch.processes("krac-peer") == peers
    release(scratch, holders[-1], signal.SIGKILL)


def test_a_new_holder_may_come_at_any_point_of_stopping(nobody):
    for pause_ms in range(0, 150, 150 // POINTS):
        holder = hold(nobody)
        assert [listening(port) for port in ports(nobody)] == [True] * 3
        holder.stop(signal.SIGKILL)
        time.sleep(pause_ms / 1000)
    assert nobody.json("net", "show")["roster"] == 1


def test_set_up_may_be_killed_at_any_point(scratch):
    for pause_ms in range(0, 120, 120 // POINTS):
        user = scratch.user(f"user{pause_ms}", identity=False)
        first = user.spawn("net", "local")
        time.sleep(pause_ms / 1000)
        first.stop(signal.SIGKILL)
        second = hold(user)
        assert [listening(port) for port in ports(user)] == [True] * 3
        assert user.json("net", "show")["roster"] == 1
        second.stop()


def test_the_daemons_keep_nothing_of_their_caller(scratch, nobody):
    holder = hold(nobody)
    daemons = scratch.processes("krac-supervisor") + scratch.processes("krac-peer")
    assert len(daemons) == 4
    for pid in daemons:
        files = [os.readlink(entry) for entry in os.scandir(f"/proc/{pid}/fd")]
        assert str(holder.log_path) not in files and str(nobody.home / "lock") not in files
        assert os.readlink(f"/proc/{pid}/cwd") == "/" and os.getsid(pid) != os.getsid(0)


def test_a_dead_peer_is_restarted_and_a_dead_supervisor_replaced(scratch, nobody):
    hold(nobody)
    victim = scratch.processes("krac-peer")[0]
    kill(victim)
    wait_until(lambda: len(set(scratch.processes("krac-peer")) - {victim}) == 3, "it is back")
    old = scratch.processes("krac-peer")
    kill(*scratch.processes("krac-supervisor"))
    wait_until(lambda: not scratch.processes("krac-supervisor"), "the supervisor is gone")
    hold(nobody)
    assert len(set(scratch.processes("krac-peer")) - set(old)) == 3
    assert nobody.json("net", "show")["roster"] == 1


def test_the_log_stays_small(nobody):
    hold(nobody)
    log = nobody.home / "peers" / "log"
    with log.open("a") as appended:
        appended.write("old\n" * 2**19 + "newest\n")
    os.kill(*nobody.scratch.processes("krac-supervisor"), signal.SIGALRM)  # a minute has passed
    wait_until(lambda: 0 < log.stat().st_size < 2**20, "the log is trimmed")
    assert "newest" in log.read_text()


def test_a_taken_port_is_replaced_unless_an_invite_names_it(scratch, nobody):
    release(scratch, hold(nobody))
    before = ports(nobody)
    with socket.create_server(("127.0.0.1", before[0])):
        holder = hold(nobody)
        after = ports(nobody)
        assert after[0] != before[0] and after[1:] == before[1:] and listening(after[0])
        release(scratch, holder)

    nobody.krac("net", "invite")
    with socket.create_server(("127.0.0.1", after[0])):
        done = nobody.run("net", "local")
    assert done.returncode == 1
    assert f"port {after[0]} is in use" in done.stderr.decode().splitlines()[-1]
    assert ports(nobody) == after


def test_one_lost_peer_is_a_warning_and_two_are_an_error(scratch, nobody):
    release(scratch, hold(nobody))
    shutil.rmtree(nobody.home / "peers" / "local0")
    holder = hold(nobody)
    assert "local peer local0 did not start" in holder.log()
    release(scratch, holder)

    shutil.rmtree(nobody.home / "peers" / "local2")
    done = nobody.run("net", "local")
    assert done.returncode == 1 and b"local peer local2 did not start" in done.stderr


@pytest.mark.parametrize("published", [False, True])
def test_a_network_that_was_set_up_is_left_alone(scratch, alice, published):
    peer = Peer(scratch, "p0")
    alice.krac("net", "create", "-k", 0)
    alice.krac("net", "add", peer.name, peer.key, peer.address)
    if published:
        alice.krac("net", "invite")
    assert "krac peer run" in alice.fails("net", "local")
    assert not (alice.home / "peers").exists()


def test_the_machines_tls_policy_does_not_cut_the_peers_off(scratch, nobody):
    policy = scratch.path / "openssl.cnf"
    policy.write_text("openssl_conf = a\n[a]\nssl_conf = b\n[b]\nsystem_default = c\n[c]\n"
                      "CipherString = DEFAULT@SECLEVEL=4\n"
                      "ClientSignatureAlgorithms = ECDSA+SHA384\n")
    nobody.environment["OPENSSL_CONF"] = str(policy)
    (nobody.mount() / "file").write_text("text")
