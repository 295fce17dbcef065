"""What a peer's store holds, and a writer that keeps a mount busy."""
from __future__ import annotations

import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

from harness import Peer
from workload import Workload


def query(directory: Path, sql: str) -> list[tuple]:
    """Reads a copy, since the peer locks its database. The peer should be at rest."""
    copy = directory.with_name(directory.name + ".copy")
    shutil.rmtree(copy, ignore_errors=True)
    copy.mkdir()
    for path in directory.glob("store.db*"):
        shutil.copy(path, copy)
    with closing(sqlite3.connect(copy / "store.db")) as database:
        return database.execute(sql).fetchall()


def rows_of(peer: Peer) -> set[tuple]:
    return set(query(peer.directory, "SELECT entry, tier, checksum FROM tiers WHERE tier < 128"))


def entries_of(peer: Peer) -> set[bytes]:
    return {row[0] for row in rows_of(peer)}


def copies(peers: list[Peer]) -> set[int]:
    """How many peers hold each record: {n} if all is in place."""
    held = [rows_of(peer) for peer in peers]
    return {sum(row in rows for rows in held) for row in set().union(*held)}


def wipe(directory: Path) -> None:
    """All but the key and the invite."""
    shutil.rmtree(directory / "blocks")
    for path in directory.glob("store.db*"):
        path.unlink()


class Busy:
    """Changes files without a pause, for the length of a `with`. No call may fail."""

    def __init__(self, work: Workload, pause: float = 0.05) -> None:
        self.work, self.pause = work, pause
        self.stopping = threading.Event()
        self.failure: BaseException | None = None
        self.thread = threading.Thread(target=self.run)

    def step(self) -> None:
        self.work.change()

    def run(self) -> None:
        try:
            while True:
                self.step()
                if self.stopping.wait(self.pause):
                    return
        except BaseException as failure:
            self.failure = failure

    def __enter__(self) -> Busy:
        self.thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stopping.set()
        self.thread.join()
        if self.failure:
            raise self.failure
