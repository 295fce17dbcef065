"""A second client of named entries, from docs/named-protocol.md. It expects no fault or rival."""
import base64
import ctypes
import hashlib
import os
import secrets
from io import BytesIO

from raw_client import RawClient, access_seed, header
from raw_tls import tls_context

SODIUM = ctypes.CDLL("libsodium.so.23")
PK, ZKP, OTH = 1, 2, 3
READ, CHALLENGE, PROPOSE, PREPARE, ACCEPT, COMMIT = range(1, 7)
ENDORSED, FIRST, ACCEPTED = 1, 2, 3
NONE_KNOWN, NO_TICKET, GENERATION = bytes(64), b"\0", bytes(8)


def sodium(function, size, *arguments):
    """Calls a function whose first argument takes its result."""
    result = ctypes.create_string_buffer(size)
    assert getattr(SODIUM, function)(result, *(
        ctypes.c_ulonglong(each) if isinstance(each, int) else each for each in arguments)) == 0
    return result.raw


def derive(key, tag, data=b""):
    return hashlib.blake2b(tag.encode() + b"\0" + data, key=key, digest_size=32).digest()


def tagged(tag, data):
    return derive(b"", tag, data)


def pub(seed):
    return sodium("crypto_sign_seed_keypair", 32, ctypes.create_string_buffer(64), seed)


def sign(seed, digest):
    return sodium("crypto_sign_detached", 64, None, digest, 32, seed + pub(seed))


def unseal(key, context, sealed):
    return sodium("crypto_aead_xchacha20poly1305_ietf_decrypt", len(sealed) - 40, None, None,
                  sealed[24:], len(sealed) - 24, context, len(context), sealed[:24], key)


def number(value, size):
    return value.to_bytes(size, "big")


def counted(data):
    return number(len(data), 4) + data


def payload_of(token):
    digits = token.rpartition("-")[2].translate(str.maketrans(
        "0123456789abcdefghjkmnpqrstvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"))
    return base64.b32decode(digits + "=" * (-len(digits) % 8))[:-5]


class Reader(BytesIO):
    def number(self, size):
        return int.from_bytes(self.read(size), "big")

    def counted(self):
        return self.read(self.number(4))

    def ticket(self):
        return self.number(1) and self.read(8 + 128 + 32) + self.counted()

    def shown(self):
        assert self.number(1) == 2
        return self.counted()

    def vote(self):
        return self.number(1) and self.read(64)


class Record:
    """One that has an owner and a value."""

    def __init__(self, encoded):
        self.id, reader = hashlib.sha256(encoded).digest(), Reader(encoded)
        assert reader.number(1) == 1
        self.version, _ = reader.number(8), reader.read(8)
        self.ancestors = reader.read(8 * min(self.version - 1, 128))
        assert reader.number(1) == 1
        start = reader.tell()
        self.mechanism, self.public, _ = reader.number(1), reader.number(1), reader.read(32)
        self.items = [(reader.number(1), reader.counted()) for _ in range(reader.number(1))]
        _, self.admin_names = reader.counted(), reader.counted()
        self.data_key, self.data_salt = reader.read(32), reader.read(16)
        self.key_boxes, _, self.names = (reader.counted() for _ in range(3))
        self.acl = encoded[start:reader.tell()]
        assert reader.number(1) == 1
        self.value = reader.counted()
        assert not reader.read()


class Owner:
    """Alice, and one entry of hers."""

    def __init__(self, network, name):
        roster = payload_of(network.invite.read_text().strip())[1 + 32 + 4:]
        self.network, self.roster_number = tagged("krac network", roster[1:33]), roster[33:41]
        self.index = tagged("krac named index", pub(derive(self.network, "krac name", name)))
        self.identity = payload_of(network.alice.krac("id", "export"))[1:33]
        self.secret = derive(self.identity, "krac named user", self.index)
        context = tls_context(network.scratch, access_seed(network.peers[0]))
        self.holders = {payload_of(peer.key)[1:]: RawClient(peer, context)
                        for peer in network.peers}

    def call(self, holder, step, fields):
        request = b"\x09" + self.roster_number + self.index + counted(bytes([step]) + fields)
        self.holders[holder].sendall(header(len(request)) + request)
        reply = Reader(self.holders[holder].receive())
        assert reply.number(1) == 8
        return reply.counted()

    def ask(self, holder, step, fields=b""):
        """Returns the committed record, the vote and the first vote."""
        reply = Reader(self.call(holder, step, NONE_KNOWN + fields))
        committed, *_ = reply.shown(), reply.ticket(), reply.ticket(), reply.ticket(), reply.shown()
        assert reply.number(1) == 0, "refused"
        return committed, reply.vote(), reply.vote()

    def read(self):
        encoded, = {self.ask(holder, READ)[0] for holder in self.holders}
        return Record(encoded)

    def unbox(self, reader, seed):
        """Opens the first box, of 32 bytes, and skips the others."""
        assert reader.number(1) == 1
        exchange = sodium("crypto_sign_ed25519_sk_to_curve25519", 32, seed + pub(seed))
        shared = sodium("crypto_box_beforenm", 32, reader.read(32), exchange)
        key = derive(derive(shared, "krac box recipient", pub(seed)), "krac box", self.index)
        return unseal(key, b"", reader.read(72 * reader.number(2))[:72])

    def decrypt(self, record):
        """Returns the value, and the grantees' identities."""
        seed = self.unbox(Reader(record.key_boxes), self.secret)
        assert seed == derive(self.secret, "krac named data key", record.data_salt)
        value = Reader(record.value)
        key = self.unbox(value, seed)
        return (Reader(unseal(key, self.index, value.read())).counted(),
                unseal(derive(seed, "krac named grantees"), self.index, record.names))

    def one_time(self, salt, holder):
        return derive(self.secret, "krac oth secret", salt + holder)

    def renew(self, authenticator):
        salt = os.urandom(16)
        assert authenticator[:32] == pub(derive(self.secret, "krac oth spare"))
        return authenticator[:32] + salt + bytes([len(self.holders)]) + b"".join(
            tagged("krac oth hash", self.one_time(salt, holder) + salt + holder)
            for holder in self.holders)

    def prove_knowledge(self, authenticator, bid, holder):
        modulus = int.from_bytes(authenticator[1:257], "big")
        key = derive(self.secret, "krac zkp secret", authenticator[:257])
        streams = (sodium("crypto_stream_chacha20", 256, 256, nonce.to_bytes(8, "little"), key)
                   for nonce in range(1, 99))
        s = next(s for s in (int.from_bytes(each, "big") for each in streams) if 0 < s < modulus)
        assert number(pow(s, -2, modulus), 256) == authenticator[257:]
        coins = [secrets.randbelow(modulus) for _ in range(authenticator[0])]
        scale = pow(2, -2048, modulus)
        commitment = hashlib.sha256(
            b"".join(number(r * r * scale % modulus, 256) for r in coins)).digest()
        challenge = self.call(holder, CHALLENGE, bid + commitment)
        bits = tagged("krac zkp bits", challenge + commitment + bid + holder)
        return commitment + b"".join(number(r * s ** (bits[i // 8] >> i % 8 & 1) % modulus, 256)
                                     for i, r in enumerate(coins))

    def prove(self, record, bid, holder):
        authenticator = record.items[0][1]
        if record.mechanism == ZKP:
            return self.prove_knowledge(authenticator, bid, holder)
        if record.mechanism == OTH:
            return self.one_time(authenticator[32:48], holder)
        return sign(self.secret, bid)

    def digest(self, tag, motion, detail):
        return tagged(tag, self.network + self.index + GENERATION + motion + number(detail, 2))

    def ticket(self, kind, motion, votes, unlock=bytes(32)):
        """`votes` are by seat."""
        digest = self.digest("krac named vote", motion, kind)
        for holder, vote in zip(sorted(self.holders), votes):
            assert SODIUM.crypto_sign_verify_detached(vote, digest, ctypes.c_ulonglong(32),
                                                      holder) == 0
        return bytes([kind]) + GENERATION + motion + unlock + counted(
            b"".join(bytes([seat]) + vote for seat, vote in enumerate(votes)))

    def put_public(self, value, by_paxos):
        base, holders, unlock = self.read(), sorted(self.holders), os.urandom(32)
        acl, authenticator = base.acl, base.items[0][1]
        if base.mechanism == OTH:
            acl = acl.replace(counted(authenticator), counted(self.renew(authenticator)))
        version = number(base.version + 1, 8)
        record = b"".join([b"\1", version, os.urandom(8), base.id[:8], base.ancestors[:127 * 8],
                           b"\1", acl, b"\1", counted(value)])
        subject = version + base.id + hashlib.sha256(record).digest()
        motion = subject + number(1, 8) + bytes(16) + tagged("krac named lock", unlock)
        bid = self.digest("krac named bid", motion, 0)
        _, endorsements, firsts = zip(*(
            self.ask(holder, PROPOSE, NO_TICKET + counted(record) + motion + b"\0\0" + NO_TICKET
                     + counted(self.prove(base, bid, holder))) for holder in holders))
        certificate = self.ticket(FIRST, subject + bytes(56), firsts)
        if by_paxos:
            for holder in holders:
                self.ask(holder, PREPARE, self.ticket(ENDORSED, motion, endorsements) + bytes(4))
            accept = self.ticket(ENDORSED, motion, endorsements, unlock) + counted(record)
            certificate = self.ticket(ACCEPTED, motion,
                                      [self.ask(holder, ACCEPT, accept)[1] for holder in holders])
        for holder in holders:
            assert self.ask(holder, COMMIT, certificate + counted(b""))[0] == record
