"""Peers heal each other, with no client running."""
import sqlite3
from contextlib import closing

from stores import copies, rows_of
from workload import Workload

MECHANISMS = ["pk", "zkp", "oth"]


def test_a_peer_that_was_away_gets_what_it_missed(network):
    work, alice, away = Workload(network), network.alice, network.peers[0]
    for number in range(100):
        work.write(f"f{number}", 10)
    work.change()
    alice.krac("dht", "put", "doomed", stdin=b"old")
    away.stop()
    work.change()
    for mechanism in MECHANISMS:
        alice.krac("dht", "put", "--auth", mechanism, mechanism, stdin=mechanism.encode())
    alice.krac("dht", "delete", "doomed")
    work.mount.unmount()
    sound = rows_of(network.peers[1])
    missed = {row[0] for row in sound - rows_of(away)}

    away.start()
    away.process.wait_until(lambda: "repair: pulled" in away.process.log(), "it has repaired")
    assert f"pulled {len(missed)} entries" in away.process.log() and len(missed) < 30
    assert [rows_of(peer) for peer in network.peers] == [sound] * 3
    network.peers[1].kill()
    work.check()
    assert [alice.krac("dht", "get", mechanism) for mechanism in MECHANISMS] == MECHANISMS
    alice.fails("dht", "get", "doomed")


def test_a_scrub_mends_records_and_blocks(network):
    work, victim = Workload(network), network.peers[0]
    work.change()
    network.alice.krac("dht", "put", "name", stdin=b"value")
    work.mount.unmount()
    victim.stop()
    [segment] = (victim.directory / "blocks").iterdir()
    with open(segment, "r+b") as file:
        file.write(b"rot")
    with closing(sqlite3.connect(victim.directory / "store.db")) as database, database:
        database.execute("UPDATE tiers SET state = x'00' WHERE tier = 3")
        database.execute("UPDATE tiers SET state = x'00' WHERE rowid = "
                         "(SELECT max(rowid) FROM tiers WHERE tier = 2)")
        database.execute("DELETE FROM blocks WHERE number = "
                         "(SELECT max(number) FROM blocks WHERE height = 0 AND refs > 0)")

    victim.start()
    victim.process.wait_until(lambda: "scrubbed" in victim.process.log(), "it has scrubbed")
    assert "found 4 damaged records or blocks, mended 4" in victim.process.log()
    assert copies(network.peers) == {3}
    network.peers[1].kill()
    work.check()
