"""Reads a network's files by docs/formats.md alone. It takes only primitives from libsodium."""
import base64
import hashlib
import struct
from ctypes import CDLL, c_ulonglong, create_string_buffer
from types import SimpleNamespace

SODIUM = CDLL("libsodium.so.23")
ZERO = bytes(32)
LEAF_SIZE = 32 * 1024
GET, GET_BLOCKS = 1, 7
USER, GROUP = 0, 3


class Fields:
    def __init__(self, data):
        self.rest = data

    def take(self, size=32):
        assert size <= len(self.rest)
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def number(self, size):
        return int.from_bytes(self.take(size), "big")

    def bytes(self, length_size=4):
        return self.take(self.number(length_size))

    def time(self):
        return self.number(8) * 10**9 + self.number(4)

    def format(self):
        assert self.number(1) == 1
        return self

    def repeat(self, read):
        while self.rest:
            yield read()


def derive(key, tag, *parts):
    """K, or with no key H."""
    data = b"".join([tag.encode(), b"\0", *parts])
    return hashlib.blake2b(data, digest_size=32, key=key).digest()


def tagged(tag, *parts):
    return derive(b"", tag, *parts)


def unseal(key, context, sealed):
    plain = create_string_buffer(len(sealed) - 40)
    failed = SODIUM.crypto_aead_xchacha20poly1305_ietf_decrypt(
        plain, None, None, sealed[24:], c_ulonglong(len(sealed) - 24), context.encode(),
        c_ulonglong(len(context)), sealed[:24], key)
    return None if failed else plain.raw


def public_key(seed):
    public = create_string_buffer(32)
    SODIUM.crypto_sign_seed_keypair(public, create_string_buffer(64), seed)
    return public.raw


def verify(key, digest, signature):
    assert SODIUM.crypto_sign_verify_detached(signature, digest, c_ulonglong(32), key) == 0


def siphash(key, data):
    output = create_string_buffer(8)
    SODIUM.crypto_shorthash(output, data, c_ulonglong(len(data)), key)
    return int.from_bytes(output.raw, "big")


def check_padding(plain, fields):
    size = len(plain) - len(fields.rest)
    step = 1 << max(size.bit_length() - 4, 0)
    assert len(plain) == max(256, -(-size // step) * step) and not any(fields.rest)


DIGITS = "0123456789abcdefghjkmnpqrstvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"


def read_token(text):
    prefix, body = text[:text.rindex("-") + 1], text[text.rindex("-") + 1:]
    data = base64.b32decode(body.translate(str.maketrans(*DIGITS)) + "=" * (-len(body) % 8))
    assert data[-5:] == tagged(prefix, data[:-5])[:5]
    return Fields(data[:-5]).format()


def user_token(seed):
    payload = b"\1" + public_key(seed)
    body = base64.b32encode(payload + tagged("krac-user-", payload)[:5]).decode().rstrip("=")
    return "krac-user-" + body.translate(str.maketrans(*reversed(DIGITS)))


def read_invite(text):
    invite = read_token(text)
    access, signed = invite.take(), invite.bytes()
    fields = Fields(signed).format()
    authority, number, _, n = fields.take(), fields.number(8), fields.number(1), fields.number(1)
    assert fields.take() == public_key(access)
    count = fields.number(4) + fields.number(4)
    fields.take(8 + 4)
    peers = [SimpleNamespace(name=fields.bytes(2).decode(), address=fields.bytes(2).decode(),
                             key=fields.take(), seed=fields.take(16), joining=fields.number(1))
             for _ in range(count)]
    for _ in range(fields.number(1)):
        fields.bytes(2)
    verify(authority, tagged("krac roster", signed[:-64]), fields.rest)
    return SimpleNamespace(id=tagged("krac network", authority), access=access, number=number, n=n,
                           peers=peers)


def holders(network, index):
    ring = sorted((siphash(peer.seed, bytes([i])) >> 16, peer.seed, peer.name)
                  for peer in network.peers for i in range(256))
    chosen = []
    for i in range(network.n):
        start = siphash(b"krac placement\0\0", index + bytes([i])) >> 16
        onward = [point for point in ring if point[0] >= start] + ring
        chosen.append(next(name for *_, name in onward if name not in chosen))
    return chosen


def read_record(fields, network, index):
    signer, above = fields.take(), index
    assert index == tagged("krac self-certifying index", signer)
    for tier in range(fields.number(1) + 1):
        assert fields.number(1) == 2
        turn, digest, delegate = fields.take(16), fields.take(), fields.take() if tier < 2 else ZERO
        lock = tagged("krac commit lock", fields.take())
        above = tagged("krac stamp", above, b"\1", turn, digest, delegate, lock)
        verify(signer, tagged("krac signed stamp", network.id, above), fields.take(64))
        signer = delegate
    body = Fields(fields.bytes())
    assert hashlib.sha256(body.rest).digest() == digest
    body.format().take(8)
    body.take(24 * body.number(1))
    root = body.take() if body.number(1) == 2 else None
    return SimpleNamespace(root=root, delegate=delegate, payload=Fields(body.bytes()).format())


class Boxes:
    def __init__(self, fields, index, size):
        self.index, self.ephemeral = index, fields.take() if fields.number(1) else None
        self.boxes = [fields.take(size + 40) for _ in range(fields.number(2))]

    def for_secret(self, secret):
        key = derive(secret, "krac box", self.index)
        return next(filter(None, (unseal(key, "", box) for box in self.boxes)), None)

    def for_user(self, seed):
        exchange, shared = create_string_buffer(32), create_string_buffer(32)
        SODIUM.crypto_sign_ed25519_sk_to_curve25519(exchange, seed + public_key(seed))
        if not self.ephemeral or SODIUM.crypto_box_beforenm(shared, self.ephemeral, exchange):
            return None
        return self.for_secret(derive(shared.raw, "krac box recipient", public_key(seed)))


def read_list(fields):
    bits, items = fields.take(5), {}
    for _ in range(fields.number(2)):
        kind = fields.number(1)
        grantee = fields.take(32 if kind in (USER, GROUP) else 4)
        fields.take(36 if kind == GROUP else 0)
        items[grantee] = fields.number(1)
    owner, group, other, has_mask, mask = bits
    return SimpleNamespace(mode=owner << 6 | (mask if has_mask else group) << 3 | other,
                           items=items)


class Reader:
    """`ask` takes a peer's name and a request, and returns the reply."""

    def __init__(self, invite, recovery_key, ask):
        self.network, self.ask = read_invite(invite), ask
        self.seed = read_token(recovery_key).take()

    def call(self, kind, index, body):
        request = struct.pack(">BQ", kind, self.network.number) + index + body
        return Fields(self.ask(holders(self.network, index)[-1], request)[1:])

    def well_known(self, purpose):
        owner = derive(self.seed, "krac owner key", derive(self.seed, purpose, self.network.id))
        return Inode(self, tagged("krac self-certifying index", public_key(owner)))

    def link(self, text):
        fields = read_token(text)
        assert fields.take(8) == self.network.id[:8]
        return Inode(self, fields.take(), fields.take(), fields.rest)


class Inode:
    def __init__(self, reader, index, guide=None, link=None):
        self.reader, self.index = reader, index
        reply = reader.call(GET, index, 3 * ZERO)
        records = []
        for _ in range(3):
            assert reply.take(1) == b"\1"
            records.append(read_record(reply, reader.network, index))
        self.read_charter(records[0])
        self.read_acl(records[1], guide, link)
        self.read_value(records[2])

    def read_charter(self, record):
        fields = record.payload
        self.owner_key = derive(self.reader.seed, "krac owner key", fields.take())
        self.commitment, nonce = fields.take(), fields.take()
        self.admin_key = (Boxes(fields, self.index, 32).for_user(self.reader.seed)
                          or derive(self.owner_key, "krac admin key", nonce))
        self.admins = unseal(derive(self.admin_key, "krac admin list"), "", fields.bytes())
        assert (self.admins is not None) == (public_key(self.admin_key) == record.delegate)

    def read_acl(self, record, guide, link):
        boxes = Boxes(record.payload, self.index, 128)
        sealed, old_data_keys, groups = record.payload.repeat(record.payload.bytes)
        opened = [boxes.for_secret(self.owner_key), boxes.for_user(self.reader.seed),
                  link and boxes.for_secret(link)]
        refs = Fields(unseal(guide, "krac groups", groups) if guide and groups else b"")
        for index, epoch in refs.repeat(lambda: (refs.take(), refs.number(4))):
            data_key = Inode(self.reader, index).data_keys[epoch]
            opened.append(boxes.for_user(derive(data_key, "krac group key")))
        keys = [max(box[at:at + 32] for box in opened if box) for at in range(0, 128, 32)]

        plain = unseal(keys[0], "krac policy", sealed)
        fields = Fields(plain)
        issuer, epoch, first = fields.take(), fields.number(4), fields.number(4)
        self.is_issued = issuer == derive(self.admin_key, "krac issuer", *keys, public_key(keys[2]))
        old = Fields(unseal(keys[1], "krac old keys", old_data_keys) if old_data_keys else b"")
        self.stat_keys = {**{i: fields.take() for i in range(first, epoch)}, epoch: keys[0]}
        self.data_keys = {**{i: old.take() for i in range(first, epoch)}, epoch: keys[1]}
        self.read_policy(fields)
        check_padding(plain, fields)

    def read_policy(self, fields):
        mode, _, _, self.is_group, _ = (fields.number(size) for size in (2, 4, 4, 1, 8))
        fields.time()
        self.owner, claim = fields.take(), fields.take(64)
        verify(self.owner, tagged("krac owner claim", self.index), claim)
        assert self.commitment == tagged("krac owner commitment", self.owner, claim)
        self.guide = tagged("krac guide", claim)
        self.access = read_list(fields)
        self.defaults = read_list(fields) if fields.number(1) else None
        self.mode = mode | self.access.mode

    def read_value(self, record):
        self.root = record.root
        attributes, contents = map(Fields, record.payload.repeat(record.payload.bytes))
        plain = unseal(self.stat_keys[attributes.number(4)], "krac attributes", attributes.rest)
        fields = Fields(plain)
        self.number, self.size, _, self.subdirectories = (fields.number(8) for _ in range(4))
        _, self.modified_ns, _ = (fields.time() for _ in range(3))
        _, self.marks, self.height, _ = (fields.number(size) for size in (4, 1, 1, 8))
        parents, self.locks = Fields(fields.bytes()), fields.bytes()
        self.parents = dict(parents.repeat(lambda: (parents.take(16), parents.number(2))))
        check_padding(plain, fields)

        fields = Fields(unseal(self.data_keys[contents.number(4)], "krac contents", contents.rest))
        self.inline, pairs = fields.bytes(), Fields(fields.bytes())
        self.xattrs = dict(pairs.repeat(lambda: (pairs.bytes(), pairs.bytes())))

    def leaves(self, name, height, first=0):
        reply = self.reader.call(GET_BLOCKS, self.index, b"\1" + name)
        assert reply.number(1) == 1
        block = Fields(reply.bytes())
        assert hashlib.sha256(block.rest).digest() == name and block.format().number(1) == height
        if not height:
            yield first, unseal(self.data_keys[block.number(4)], "krac leaf", block.rest)
            return
        for position, child in block.repeat(lambda: (block.number(1), block.take())):
            yield from self.leaves(child, height - 1, first + position * 256 ** (height - 1))

    def contents(self):
        data = bytearray(self.size)
        for i, leaf in self.leaves(self.root, self.height) if self.root else [(0, self.inline)]:
            data[i * LEAF_SIZE:i * LEAF_SIZE + len(leaf)] = leaf
        return bytes(data[:self.size])

    def slots(self):
        """By name, in the order of their positions."""
        head = Fields(self.inline)
        key, depth, split, _ = head.take(16), head.number(1), head.number(4), head.bytes()
        found = {}
        for leaf, page in self.leaves(self.root, self.height) if self.root else []:
            for name, slot in read_slots(Fields(page)):
                position = siphash(key, name) >> 2
                own_depth = depth + (position >> (62 - depth) < split)
                assert leaf == 2 ** own_depth - 1 + (position >> (62 - own_depth))
                found[name] = slot
        found.update(read_slots(head))
        return {name: found[name] for name in sorted(found, key=lambda name: siphash(key, name))
                if found[name]}

    def child(self, name):
        slot = self.slots()[name.encode()]
        child = Inode(self.reader, slot.index, link=slot.link)
        assert tagged("krac parent", self.index)[:16] in child.parents
        assert (slot.number, slot.type) == (child.number, child.mode >> 12)
        return child


def read_slots(fields):
    while fields.rest and (name := fields.bytes(1)):
        bits = fields.number(1)
        slot = bits and SimpleNamespace(type=bits & 15, number=fields.number(8),
                                        created_s=fields.number(8), index=fields.take(),
                                        link=fields.take())
        fields.take((32 if bits & 16 else 0) + (40 if bits & 32 else 0))
        yield name, slot
