"""Harm to chosen entries and blocks in peers' stores."""
from __future__ import annotations

import sqlite3
from contextlib import closing, contextmanager
from typing import Iterator

import team
from harness import Peer, User

SEGMENT_SIZE = 32 * 1024 * 1024


def index_of(user: User, path: object) -> bytes:
    return bytes.fromhex(team.index_of(user.krac("link", str(path))))


@contextmanager
def stopped(*peers: Peer) -> Iterator[None]:
    for peer in peers:
        peer.stop()
    yield
    for peer in peers:
        peer.start()


@contextmanager
def store_of(peer: Peer) -> Iterator[sqlite3.Connection]:
    """Only while the peer is stopped."""
    with closing(sqlite3.connect(peer.directory / "store.db")) as database, database:
        yield database


def forget(peer: Peer, index: bytes) -> None:
    with store_of(peer) as store:
        assert store.execute("DELETE FROM tiers WHERE entry = ?", (index,)).rowcount


def spoil_record(peer: Peer, index: bytes) -> None:
    with store_of(peer) as store:
        assert store.execute("UPDATE tiers SET state = substr(state, 2) WHERE entry = ?",
                             (index,)).rowcount


def blocks_of(peer: Peer, index: bytes, height: int = 0) -> list[bytes]:
    """The hashes of those that a node or a record holds, the newest first."""
    with store_of(peer) as store:
        return [row[0] for row in store.execute(
            "SELECT hash FROM blocks WHERE entry = ? AND height = ? AND refs > 0 "
            "ORDER BY number DESC", (index, height))]


def position_of(peer: Peer, block: bytes) -> int | None:
    """In the segments; None for a block that the database holds."""
    with store_of(peer) as store:
        position: int | None = store.execute("SELECT position FROM blocks WHERE hash = ?",
                                             (block,)).fetchone()[0]
    return position


def spoil_at(peer: Peer, position: int) -> None:
    """Works while the peer runs, as a failing disk would."""
    with open(peer.directory / "blocks" / f"{position // SEGMENT_SIZE:012x}", "r+b") as segment:
        segment.seek(position % SEGMENT_SIZE + 100)
        segment.write(b"not what was stored")


def spoil_block(peer: Peer, block: bytes) -> None:
    position = position_of(peer, block)
    if position is not None:
        spoil_at(peer, position)
        return
    with store_of(peer) as store:
        assert store.execute("UPDATE inline_blocks SET bytes = zeroblob(length(bytes)) WHERE "
                             "number IN (SELECT number FROM blocks WHERE hash = ?)",
                             (block,)).rowcount
