#!/usr/bin/python3
"""Repeats the paper's evaluation on real peers. Prints the tables of docs/evaluation.md.

Usage: tests/bench/evaluation.py [PLOT.svg]     Needs a build with tests.
"""
import json
import os
import subprocess
import sys
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
from harness import KRAC, Network, Scratch  # noqa: E402
from plot import plot  # noqa: E402

KS = [1, 2, 5, 20]
VARIANTS = {"PK": ("pk", 0), "ZKP, 20 rounds": ("zkp", 20), "ZKP, 128 rounds": ("zkp", 128),
            "OTH": ("oth", 0)}


def measure(network, peers, mechanism, rounds):
    words = [KRAC.parent / "tests/named/named-costs", mechanism, rounds,
             *(peer.process.pid for peer in peers)]
    return json.loads(subprocess.check_output(list(map(str, words)), timeout=600,
                                              env=network.alice.environment))


def bytes_kept_by_a_reader(alice, bob, mechanism, rounds):
    def size():
        return sum(path.stat().st_size for path in bob.home.rglob("*") if path.is_file())

    before, name = size(), f"{mechanism}{rounds}"
    alice.krac("dht", "put", "--auth", mechanism, *(["--rounds", rounds] if rounds else []), name)
    grant = ["dht", "set", name, "-m", "u:bob:rw"]
    if mechanism == "pk":
        alice.krac(*grant)
    else:
        alice.krac(*grant, "--authenticator", bob.krac("dht", "auth", name))
        bob.krac("dht", "accept", name, alice.krac("dht", "key", name, "bob"))
    bob.krac("dht", "put", name, stdin=b"value")
    assert bob.krac("dht", "get", name) == "value"
    return size() - before


def evaluate(k):
    scratch = Scratch()
    try:
        network = Network(scratch, k=k)
        bob = network.user("bob")
        results = {}
        for label, variant in VARIANTS.items():
            print(f"k = {k}, {label}", file=sys.stderr)
            results[label] = measure(network, network.peers, *variant)
            results[label]["user_bytes"] = bytes_kept_by_a_reader(network.alice, bob, *variant)
        if k == KS[0]:
            network.peers[0].stop()
            for label, variant in VARIANTS.items():
                results[label]["degraded"] = measure(network, network.peers[1:], *variant)["put"]
        return results
    finally:
        with redirect_stdout(StringIO()):  # the peers' logs
            scratch.close()


def number(value):
    return f"{value:,.0f}" if value >= 10 or value == int(value) else f"{value:.2g}"


def table(title, results, rows):
    """A row is a title, the values of k to show, and a function of one variant's results."""
    print(f"\n| {title} | k | {' | '.join(VARIANTS)} |\n|---|--:|{'--:|' * len(VARIANTS)}")
    for name, ks, pick in rows:
        for k in ks:
            cells = " | ".join(number(pick(results[k][label])) for label in VARIANTS)
            print(f"| {name if k == ks[0] else ''} | {k if len(ks) > 1 else ''} | {cells} |")


def field(operation, metric, unit=1):
    return lambda result: result[operation][metric] / unit


def report(results):
    one, ends = KS[:1], [KS[0], KS[-1]]
    for k in KS:
        for label in VARIANTS:
            for operation in ("first", "put", "set", "get"):
                trips = [results[each][label][operation]["round_trips"] for each in (KS[0], k)]
                assert trips[0] == trips[1], "round trips depend on k"
    table("Round trips", results, [
        ("get", one, field("get", "round_trips")),
        ("first put", one, field("first", "round_trips")),
        ("put", one, field("put", "round_trips")),
        ("set, revoking", one, field("revoke", "round_trips")),
        ("put, with a peer down", one, field("degraded", "round_trips"))])
    table("Messages", results, [("get", KS, field("get", "messages")),
                                ("put", KS, field("put", "messages"))])
    table("Bytes of a put", results, [
        ("proof, to each peer", one, field("put", "proof_bytes")),
        ("certificate, to each peer", KS, field("put", "certificate_bytes")),
        ("all that is sent, KiB", ends, field("put", "bytes_sent", 1024)),
        ("all that is received, KiB", ends, field("put", "bytes_received", 1024))])
    table("Bytes stored", results, [
        ("authenticator", KS, field("alone", "bytes")),
        ("whole ACL item, at each peer", KS, lambda result: result["item_bytes"]),
        ("by a reader, for each entry", ends, lambda result: result["user_bytes"])])
    table("CPU of the mechanism alone, µs", results, [
        ("user, first access", ends, field("alone", "enrol_us")),
        ("user, later access", KS, field("alone", "prove_us")),
        ("each peer", ends, field("alone", "verify_us"))])
    for who, metric in [("the user", "user_us"), ("each peer", "peer_us")]:
        table(f"CPU of {who}, ms", results, [
            (name, ks, field(operation, metric, 1000))
            for name, operation, ks in [("first put", "first", KS), ("put", "put", KS),
                                        ("set", "set", KS), ("set, revoking", "revoke", ends),
                                        ("get", "get", KS)]])


def main():
    print(f"load before: {os.getloadavg()[0]:.1f}")
    results = {k: evaluate(k) for k in KS}
    report(results)
    if len(sys.argv) > 1:
        panels = {title: {label: [results[k][label]["put"][metric] / 1000 for k in KS]
                          for label in VARIANTS}
                  for title, metric in [("The user's CPU for one put, ms", "user_us"),
                                        ("Each peer's CPU for one put, ms", "peer_us")]}
        Path(sys.argv[1]).write_text(plot("k", KS, panels))


if __name__ == "__main__":
    main()
