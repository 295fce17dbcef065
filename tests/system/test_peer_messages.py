"""Speaks to a peer as another one would, from nothing but docs/membership.md."""
import struct
from functools import reduce
from hashlib import sha256

from raw_client import RawClient, header
from raw_tls import tls_context
from stores import entries_of

ROSTER, SUMMARY, LIST, ROWS = 32, 33, 34, 35
VOUCHED = 4


def xor(parts, size):
    return reduce(lambda sum_, part: sum_ ^ int.from_bytes(part[:size], "big"), parts,
                  0).to_bytes(size, "big")


def take_bytes(data):
    size = int.from_bytes(data[:4], "big")
    return data[4:4 + size], data[4 + size:]


def test_rosters_lists_rows_and_summaries_are_as_documented(scratch, network):
    asked, asker, _ = network.peers
    mount = network.alice.mount()
    (mount / "file").write_text("x")
    mount.unmount()
    network.alice.krac("dht", "put", "name", stdin=b"value")
    client = RawClient(asked, tls_context(scratch, (asker.directory / "key").read_bytes()[1:33]))

    def call(kind, body=b"", index=bytes(32), roster=1):
        request = struct.pack(">BQ", kind, roster) + index + body
        client.sendall(header(len(request)) + request)
        return client.receive()

    invite = (asker.directory / "network").read_bytes()
    assert call(LIST, roster=0) == b"\x20" + invite[33:] + b"\1" + invite[1:33]
    assert call(ROSTER, roster=2) == b"\x21"
    newer = invite[33:37] + b"\2" + invite[38:]
    assert call(ROSTER, newer + b"\0", roster=2) == b"\7\2"
    assert "refused a roster that was written by a newer release" in asked.process.log()
    assert (asked.directory / "network").read_bytes() == invite
    standing = struct.unpack(">BQ4?HII8QB", call(ROSTER, roster=0))
    assert standing[:3] == (34, 1, True) and standing[-3] > 0

    reply = call(LIST, bytes([0, VOUCHED]))
    items, rest = take_bytes(reply[1:])
    assert (reply[0], rest) == (36, b"\0")
    digests = {items[at:at + 32]: items[at + 32:at + 64] for at in range(0, len(items), 64)}
    assert list(digests) == sorted(entries_of(asked)) and len(digests) >= 3
    for index, digest in digests.items():
        reply, checksums = call(ROWS, index=index), []
        assert reply[:3] == b"\x25\1\1"
        rest = reply[3:]
        for number in range(4):
            row, rest = take_bytes(rest)
            covered = index + struct.pack(">I", number) + sha256(row).digest()
            checksums += [sha256(covered).digest()] if row else []
        assert (xor(checksums, 32), rest) == (digest, b"")

    parts = [xor([digest for index, digest in digests.items() if index[0] == byte], 8)
             for byte in range(256)]
    assert call(SUMMARY, bytes(9)) == b"\x23" + b"".join(parts)
    assert call(SUMMARY, b"\0" + xor(parts, 8)) == b"\1"
    client.close()
