"""docs/formats.md against the product: a reader written from that page opens what a mount wrote."""
import os

from harness import Network
from raw_client import RawClient, header
from raw_tls import tls_context
from second_reader import Inode, Reader, read_invite, read_token
from team import Team
from trees import MIB, noise


def reader_for(user, network):
    invite = network.invite.read_text().strip()
    context = tls_context(network.scratch, read_invite(invite).access)
    clients = {peer.name: RawClient(peer, context) for peer in network.peers}

    def ask(name, request):
        clients[name].sendall(header(len(request)) + request)
        return clients[name].receive()

    return Reader(invite, user.krac("id", "export"), ask)


def test_a_second_implementation_reads_it_all(scratch):
    network = Network(scratch, peers=5)
    team = Team(network, large=70000)
    team.group(team.bob)
    link = team.alice.krac("share", team.project, "team", "--write")
    team.alice.krac("share", team.project / "small", "carol", "--admin")
    with open(team.project / "sub/large", "r+b") as file:
        file.seek(9 * MIB)
        file.write(b"after a hole")
    os.setxattr(team.project / "sub/large", "user.colour", b"green")
    (team.project / "sub/large").chmod(0o660)  # a new epoch, with the leaves in the old one
    for i in range(60):
        os.link(team.project / "small", team.project / f"{i:0250}")
    (team.project / f"{0:0250}").unlink()
    (team.project / "symlink").symlink_to("small")
    team.home.remount()

    alice = reader_for(team.alice, network)
    project = alice.well_known("krac home salt").child("project")
    assert project.root and list(project.slots()) == os.listdir(os.fsencode(team.project))
    for name in ("small", "sub", "symlink"):
        found, shown = project.child(name), os.lstat(team.project / name)
        assert (found.number, found.size, found.modified_ns) == (
            shown.st_ino, shown.st_size, shown.st_mtime_ns)
        assert name == "symlink" or found.mode == shown.st_mode
    large = project.child("sub").child("large")
    assert large.contents() == noise(70000).ljust(9 * MIB, b"\0") + b"after a hole"
    assert (large.height, len(large.data_keys), large.xattrs) == (2, 2, {b"user.colour": b"green"})
    assert project.child("symlink").contents() == b"small"

    carol = read_token(team.carol.key()).take()
    small = Inode(reader_for(team.carol, network), project.child("small").index)
    assert (small.contents(), small.marks, list(small.parents.values())) == (b"small", 1, [60])
    assert small.is_issued and small.admins == carol + b"\0" and small.access.items[carol] & 8

    assert list(reader_for(team.bob, network).link(link).slots()) == list(project.slots())
    [group] = (Inode(alice, index) for index in project.defaults.items)
    assert group.is_group and group.slots()[project.index.hex().encode()].link == project.guide
    assert alice.well_known("krac queue salt").xattrs == {}
