"""A real peer under a memory cap, with clients that abuse it and a mount that depends on it."""
import os
import re
import resource
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from ctypes import c_void_p
from functools import partial
from pathlib import Path
from typing import Callable, Iterator

import pytest

from harness import KRAC, Network, Peer, Scratch, wait_until
from raw_client import BUSY, DONE, NO_SPACE, RawClient, access_seed, header, is_dropped
from raw_tls import TlsConnection, dial, tls_context
from workload import KIB, MIB, Workload, side_by_side

CONNECTIONS = 1000
MEMORY_CAP = 128 * MIB
FRAME_SIZE_MAX = 2 * MIB
STAGED_MIB_MAX = 512
STAGED_SAFE_SECONDS = 30


@pytest.fixture
def other_scratch() -> Iterator[Scratch]:
    with closing(Scratch()) as place:
        yield place


def cap_memory(peer: Peer) -> bool:
    """A sanitizer's shadow memory alone is beyond any cap, so only a plain build can have one."""
    if re.search(rb"__[at]san_init", KRAC.read_bytes()):
        return False
    resource.prlimit(peer.process.pid, resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    return True


def peak_memory(peer: Peer, field: str) -> int:
    status = Path(f"/proc/{peer.process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * KIB


def descriptors(peer: Peer) -> int:
    return len(os.listdir(f"/proc/{peer.process.pid}/fd"))


def idle_handshakes(peer: Peer) -> None:
    """More than the peer takes at once; half of them stop in the middle of a hello."""
    connections = [dial(peer) for _ in range(400)]
    for connection in connections[::2]:
        with suppress(ConnectionError):
            connection.sendall(bytes.fromhex("160301100001000ffc0303"))
    for connection in connections:
        with connection:
            assert is_dropped(connection)


def strangers(peer: Peer, contexts: list[c_void_p]) -> None:
    for context in contexts * 20:
        with suppress(ConnectionError), closing(TlsConnection(peer, context)) as connection:
            assert is_dropped(connection)


def oversized_frames(clients: list[RawClient]) -> None:
    for number, client in enumerate(clients):
        with closing(client):
            client.sendall(header(2**32 - 1 if number % 2 else FRAME_SIZE_MAX + 1))
            assert is_dropped(client)


def block_flood(client: RawClient) -> None:
    start = time.monotonic()
    replies = [client.stage_mebibyte() for _ in range(STAGED_MIB_MAX + 8)]
    if time.monotonic() - start > STAGED_SAFE_SECONDS:  # its first blocks may have made way
        assert set(replies[:STAGED_MIB_MAX - 8]) == {DONE} and set(replies) <= {DONE, BUSY}
        return
    taken = replies.index(BUSY)
    assert STAGED_MIB_MAX - 8 < taken <= STAGED_MIB_MAX
    assert set(replies[:taken]) == {DONE} and set(replies[taken:]) == {BUSY}


def work_during(abuse: Callable[[], object], step: Callable[[], None]) -> None:
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(abuse)
        step()
        while not running.done():
            step()
            time.sleep(0.5)
        running.result()


def promise_large_frames(clients: list[RawClient]) -> None:
    for client in clients:
        client.sendall(header(FRAME_SIZE_MAX) + bytes(16 * KIB))
    assert is_dropped(clients[0])


def serve_among_a_thousand_clients_and_abusers(network: Network) -> None:
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
    peer = network.peers[0]
    capped = cap_memory(peer)
    network.peers[1].kill()  # every quorum now needs the peer under test
    work = Workload(network)
    member = tls_context(network.scratch, access_seed(peer))
    outsiders = [tls_context(network.scratch, os.urandom(32)), tls_context(network.scratch, None)]
    crowd = [RawClient(peer, member) for _ in range(CONNECTIONS)]
    flooder, *oversizers = [RawClient(peer, member) for _ in range(21)]
    assert descriptors(peer) > CONNECTIONS

    strangers(peer, outsiders[:1])  # first, while the log still has room for the reason
    work_during(partial(side_by_side, partial(idle_handshakes, peer),
                        partial(strangers, peer, outsiders), partial(oversized_frames, oversizers),
                        partial(block_flood, flooder)), work.change)
    assert all(client.used_bytes() > STAGED_MIB_MAX // 2 * MIB for client in crowd)
    # Together these announce 2 GB. Large requests must wait behind them, but small ones pass.
    work_during(partial(promise_large_frames, crowd), partial(work.write, "small", 5 * KIB))
    for client in [flooder, *crowd]:
        client.close()
    wait_until(lambda: descriptors(peer) < 100, "the peer has closed the connections")
    work.check()

    print(f"at most {peak_memory(peer, 'VmHWM') // MIB} MiB resident, "
          f"{peak_memory(peer, 'VmPeak') // MIB} MiB mapped; capped: {capped}")
    peer.stop()
    log = peer.process.log()
    assert "it lacks this network's access key" in log and "out of memory" not in log
    assert log.count("\n") < 50, "abuse must not fill the log either"


def recover_from_a_flood_that_reconnects(network: Network) -> None:
    peer = network.peers[0]
    network.peers[1].kill()
    work = Workload(network)
    work.change()
    member = tls_context(network.scratch, access_seed(peer))
    replies = []
    for _ in range(40):
        client = RawClient(peer, member)
        with closing(client):
            replies.append(client.stage_mebibyte())
    assert set(replies) == {DONE, NO_SPACE}

    client = RawClient(peer, member)
    with closing(client):
        wait_until(lambda: client.used_bytes() < 20 * MIB, "the flood's blocks have made way")
    work.write("large", 6 * MIB)
    work.check()
    assert "blocks that were never committed" in peer.process.log()


def test_a_peer_under_abuse_still_serves_a_mount(network: Network, other_scratch: Scratch) -> None:
    """Both stories mostly wait for a peer's deadlines, so they share the time."""
    small = Network(other_scratch, peer_options=("--capacity", "32M"))
    side_by_side(partial(serve_among_a_thousand_clients_and_abusers, network),
                 partial(recover_from_a_flood_that_reconnects, small))
