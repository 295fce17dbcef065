"""A peer's Prometheus endpoint."""
from __future__ import annotations

import random
import re
import socket
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection

from harness import TIMEOUT, Network, wait_until
from workload import KIB

SAMPLE = re.compile(r'([a-z_]+)(\{[a-z]+="[^"\\]*"\})? (\d+(\.\d+)?)')


def request(port: int, method: str = "GET", path: str = "/metrics") -> tuple[int, str]:
    with closing(HTTPConnection("127.0.0.1", port, timeout=TIMEOUT)) as connection:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def scrape(port: int) -> dict[str, float]:
    """Insists on the text format: each sample once, and under its own type."""
    code, page = request(port)
    assert code == 200 and page.endswith("\n")
    samples, family = {}, "?"
    for line in page.splitlines():
        if line.startswith("# "):
            family = line.split()[2]
            continue
        match = SAMPLE.fullmatch(line)
        assert match and match[1].startswith(family), line
        assert line.split()[0] not in samples
        samples[line.split()[0]] = float(match[3])
    return samples


def test_metrics_follow_the_work_and_outlast_bad_visitors(network: Network) -> None:
    peer, port = network.peers[0], network.scratch.free_port()
    peer.stop()
    run = ("peer", "run", peer.directory, "--metrics")
    assert "no port" in peer.operator.fails(*run, "9100", code=2)
    assert "metrics: the port" in peer.operator.fails(*run, network.peers[1].address)
    peer.start("--metrics", f"127.0.0.1:{port}")
    wait_until(lambda: "listening on" in peer.process.log(), "it serves")
    before = scrape(port)
    mount = network.alice.mount()
    (mount / "file").write_bytes(random.randbytes(500 * KIB))
    wait_until(lambda: scrape(port)["krac_store_used_bytes"]
               >= before["krac_store_used_bytes"] + 500 * KIB, "the file shows")
    after = scrape(port)
    assert after["krac_received_bytes_total"] > 500 * KIB > before["krac_received_bytes_total"]
    assert after['krac_requests_total{kind="accept"}'] > 0
    assert after['krac_commit_seconds_bucket{le="+Inf"}'] == after["krac_commit_seconds_count"] > 0
    assert after["krac_roster_number"] == after["krac_caught_up"] == 1
    assert after['krac_refusals_total{cause="forged"}'] == 0

    assert request(port, path="/../key")[0] == 404
    assert request(port, "POST")[0] == 405
    assert request(port, "HEAD") == (200, "")
    dice = random.Random(1)
    bad = [dice.randbytes(5000), b"GET /" + b"a" * 100000, b"\r\n" * 50000, b"GET\0/ HTTP/9\n\n",
           b"GET /metrics HTTP/1.1\r\n" + b"a: b\r\n" * 20000,
           b"PUT /metrics HTTP/1.1\r\nContent-Length: 99999999999999999999\r\n\r\n"]
    with ExitStack() as stack:
        # More than it takes at once, and none of them ever finishes or hangs up.
        for message in bad + [b"GET /met"] * 40:
            visitor = stack.enter_context(socket.create_connection(("127.0.0.1", port), TIMEOUT))
            with suppress(ConnectionError):
                visitor.sendall(message)
        assert scrape(port).keys() == after.keys()
        network.peers[1].kill()
        (mount / "file").write_text("it still serves its clients")
        peer.stop()
