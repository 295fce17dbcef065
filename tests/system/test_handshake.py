"""What krac offers in a TLS handshake, as OpenSSL's own tools trace it."""
import re
import subprocess
from pathlib import Path

from harness import TIMEOUT, Process, listening

TERMS = ("-groups", "X25519", "-alpn", "krac/1", "-trace")


def extensions_of(message, trace):
    found = re.search(rf"^    {message}, Length=\d+\n((?:     .*\n)+)", trace, re.MULTILINE)
    assert found, trace
    return {int(number) for number in re.findall(r"extension_type=.*\((\d+)\)", found[1])}


def test_neither_side_invites_a_compressed_certificate(scratch, network):
    """OpenSSL does by default from 3.2 on, and would inflate a stranger's."""
    signature_algorithms, compress_certificate = 13, 27
    peer, key = network.peers[0], scratch.unique("key")
    as_client = subprocess.run(["openssl", "s_client", "-connect", peer.address, *TERMS], input="",
                               capture_output=True, text=True, errors="replace", timeout=TIMEOUT)
    for each in network.peers:
        each.stop()
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-noenc", "-subj", "/CN=krac",
                    "-keyout", key, "-out", f"{key}.crt"], check=True, timeout=TIMEOUT)
    server = Process(peer.operator, ("s_server", "-accept", peer.address, "-key", key, "-cert",
                                     f"{key}.crt", "-naccept", 1, "-www", *TERMS), Path("openssl"))
    server.wait_until(lambda: listening(peer.port), "the server listens")
    network.alice.run("status")
    server.wait()
    for offered in (extensions_of("CertificateRequest", as_client.stdout),
                    extensions_of("ClientHello", server.log())):
        assert signature_algorithms in offered and compress_certificate not in offered
