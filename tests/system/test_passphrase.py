"""An identity under a passphrase, given by a file, a command or a terminal."""
import base64
import os
import pty
import select
import signal
import termios
from pathlib import Path

import pytest

from harness import KRAC, TIMEOUT

PASSPHRASE = " corrèct horse $(battery) "
FILE, COMMAND = "KRAC_PASSPHRASE_FILE", "KRAC_PASSPHRASE_COMMAND"


@pytest.fixture
def secret(scratch):
    path = scratch.unique("passphrase")
    path.write_text(PASSPHRASE + "\nurl: only the first line counts\n")
    return path


def seed_of(recovery_key):
    digits = recovery_key.removeprefix("krac-recovery-")[:56]
    table = str.maketrans("0123456789abcdefghjkmnpqrstvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567")
    return base64.b32decode(digits.translate(table))[1:33]


def converse(user, words, answers):
    """Runs krac on a terminal. Gives its wait status, all it showed, and whether echo is on."""
    pid, terminal = pty.fork()
    if pid == 0:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
        os.execve(KRAC, ["krac", *words], user.environment)
    shown = b""
    try:
        while select.select([terminal], [], [], TIMEOUT)[0]:
            shown += os.read(terminal, 4096)
            if answers and shown.endswith(f"for {user.name}: ".encode()):
                os.write(terminal, answers.pop(0).encode())
        os.kill(pid, signal.SIGKILL)
    except OSError:
        pass  # it has closed the terminal
    echoes = bool(termios.tcgetattr(terminal)[3] & termios.ECHO)
    status = os.waitpid(pid, 0)[1]
    os.close(terminal)
    assert not answers, shown
    return status, shown.decode(), echoes


def test_it_is_set_changed_and_removed(scratch, alice, secret):
    alice.krac("contact", "add", "robert", scratch.user("bob").key())
    alice.krac("net", "create")
    key, recovery = alice.key(), alice.krac("id", "export")
    authority = (alice.home / "authority").read_bytes()[5:37]

    def exposed():
        stored = b"".join(path.read_bytes() for path in alice.home.iterdir())
        return [part in stored for part in (seed_of(recovery), authority, b"robert")]

    assert exposed() == [True] * 3
    alice.krac("id", "passphrase", "--new-file", secret)
    assert exposed() == [False] * 3
    assert alice.key() == key and alice.json("id", "show")["passphrase"]
    peer = ["net", "add", "p0", alice.krac("peer", "init", "p0"), "127.0.0.1:1"]
    for words in (["id", "export"], ["contact", "list"], ["id", "passphrase", "--remove"], peer):
        assert f"to ask on; set {FILE}" in alice.fails(*words, stdin=secret.read_bytes())

    alice.environment[COMMAND] = f"cat {secret}"
    alice.krac(*peer)
    alice.krac("id", "passphrase", "--new-file", "-", stdin="other \r\n".encode("utf-16"))
    assert "wrong passphrase" in alice.fails("id", "export")
    alice.environment[COMMAND] = "printf other"
    assert "robert" in alice.krac("contact", "list")
    alice.krac("id", "passphrase", "--remove")
    del alice.environment[COMMAND]
    assert exposed() == [True] * 3 and alice.krac("id", "export") == recovery


def test_a_source_that_fails_changes_nothing_and_is_not_quoted(scratch, alice):
    before = (alice.home / "identity").read_bytes()
    for words, expected in [(["--new-command", "echo hunter2; false"], "command failed"),
                            (["--new-command", "echo"], "gave no passphrase"),
                            (["--new-command", "printf %02000d 1"], "1 to 1024 bytes"),
                            (["--new-command", r"printf 'p\344ss'"], "not UTF-8"),
                            (["--new-file", "hunter2"], "No such file"),
                            (["--new-file", "/dev/zero"], "too long"),
                            ([], "no terminal")]:
        line = alice.fails("id", "passphrase", *words)
        assert expected in line and "hunter2" not in line
    assert (alice.home / "identity").read_bytes() == before


def test_the_recovery_key_replaces_a_forgotten_one(scratch, alice, secret):
    bob = scratch.user("bob")
    alice.krac("contact", "add", "bob", bob.key())
    recovery = alice.krac("id", "export")
    alice.krac("id", "passphrase", "--new-command", "echo forgotten")
    assert "not the one for alice" in alice.fails("id", "passphrase", "--remove", "--recovery",
                                                  bob.krac("id", "export"))
    alice.environment[FILE] = str(secret)
    alice.krac("id", "passphrase", "--recovery", "-", stdin=recovery.encode())
    assert bob.key() in alice.krac("contact", "list")


def test_a_terminal_is_asked_without_echo(nobody):
    line = PASSPHRASE + "\n"
    words = ["id", "new", "nobody", "--passphrase"]
    status, shown, _ = converse(nobody, words, [line, "other\n"])
    assert status != 0 and "differ" in shown and not nobody.home.exists()
    assert converse(nobody, words, [line, line])[0] == 0
    status, shown, echoes = converse(nobody, ["id", "export"], ["wrong\n", line])
    assert status == 0 and echoes and "krac-recovery-" in shown and "horse" not in shown
    status, shown, echoes = converse(nobody, ["id", "export"], ["\x03"])
    assert os.WTERMSIG(status) == signal.SIGINT and echoes


def test_a_mount_in_the_background_asks_once_and_keeps_no_copy(scratch, nobody, secret):
    nobody.environment[COMMAND] = f"echo >> {scratch.path}/asked; cat {secret}"
    mount = nobody.mount(foreground=False)
    assert nobody.json("id", "show")["passphrase"]
    mount.remount()
    (mount / "file").write_text("kept")
    assert (scratch.path / "asked").read_text() == "\n\n"
    nobody.krac("contact", "add", "bob", scratch.user("bob").key(), "--uid", 4321)
    os.setxattr(mount / "file", "system.posix_acl_access", bytes.fromhex(
        "02000000 01000600ffffffff 02000400e1100000 04000000ffffffff 10000400ffffffff"
        "20000000ffffffff"))
    assert nobody.json("getfacl", mount / "file")[0]["access"][1]["name"] == "bob"
    assert (scratch.path / "asked").read_text() == "\n" * 4
    traces = [Path(f"/proc/{pid}/{name}") for pid in scratch.processes()
              for name in ("cmdline", "environ")]
    traces += [path for path in nobody.home.rglob("*") if path.is_file()]
    assert len(traces) > 10 and [path for path in traces if b"horse" in path.read_bytes()] == []


def test_standard_input_gives_one_line_and_keeps_the_rest(network, secret):
    alice = network.alice
    alice.krac("id", "passphrase", "--new-file", secret)
    alice.environment[FILE] = "-"
    alice.krac("dht", "put", "note", stdin=f"{PASSPHRASE}\nthe value".encode())
    wide = f"{PASSPHRASE}\n".encode("utf-16")
    assert alice.krac("dht", "get", "note", stdin=wide) == "the value"
