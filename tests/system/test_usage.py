"""What every command has in common: help, exit codes and error lines."""
import re
import subprocess

import pytest

from harness import KRAC, TIMEOUT


def test_version(nobody):
    assert re.fullmatch(r"krac \d+\.\d+\.\d+", nobody.krac("--version"))


def test_every_command_has_help_with_an_example(nobody):
    listing = nobody.krac("--help").split("Commands:\n")[1].split("\n\n")[0]
    names = [line[:18].split() for line in listing.splitlines()]
    assert ["id", "new"] in names and ["net", "join"] in names
    for words in names:
        text = nobody.krac(*words, "--help")
        assert text.startswith(f"Usage: krac {' '.join(words)}")
        assert f"krac {' '.join(words)}" in text.split("Example:")[1]
    assert nobody.krac("help", *words) == text
    assert words[-1] in nobody.krac(words[0], "--help")
    assert not nobody.home.exists()


@pytest.mark.parametrize("words, expected", [
    ([], "see 'krac --help'"),
    (["contacts"], "did you mean 'krac contact'?"),
    (["net", "craete"], "did you mean 'krac net create'?"),
    (["invite"], "did you mean 'krac net invite'?"),
    (["invit"], "did you mean 'krac net invite'?"),
    (["net", "inv"], "did you mean 'krac net invite'?"),
    (["contact", "rm", "bob"], "did you mean 'krac contact remove'?"),
    (["dht", "gut"], "did you mean 'krac dht get'?"),
    (["revoke"], "did you mean 'krac rekey -R --revoke NAME PATH'?"),
    (["id", "list"], "did you mean 'krac id show'?"),
    (["peer", "start", "x"], "did you mean 'krac peer run'?"),
    (["mount", "x", "-o", "ro, noexec\r,nosiud"], "option 'nosiud'"),
    (["unmount", "x"], "did you mean 'fusermount3 -u DIR'?"),
    (["--verison"], "did you mean 'krac --version'?"),
    (["share", "x", "bob", "--wirte"], "did you mean --write?"),
    (["share", "x", "-write", "bob"], "did you mean --write?"),
    (["peer", "run", "x", "--capasity=1G"], "--capasity (did you mean --capacity?)"),
    (["mount", "x", "-o", "allow-other"], "did you mean 'allow_other'?"),
    (["xylophone"], "see 'krac --help'"),
    (["net"], "see 'krac net --help'"),
    (["id", "new"], "too few arguments"),
    (["id", "show", "extra"], "too many arguments"),
    (["id", "show", "--colour"], "unknown option --colour"),
    (["id", "show", "-xy"], "unknown option -x"),
    (["id", "show", "--json=yes"], "--json takes no value"),
    (["net", "create", "--replicas"], "--replicas needs its N"),
    (["net", "create", "-k", "21"], "from 0 to 20"),
    (["net", "create", "-k", "-1"], "from 0 to 20"),
    (["net", "create", "-k", "2", "--replicas", "4"], "from 5 to 61"),
    (["id", "new", "a:b"], "cannot be a name"),
    (["id", "new", "1000"], "cannot be a name"),
    (["id", "new", ""], "cannot be a name"),
    (["id", "new", "a" * 65], "cannot be a name"),
    (["id", "new", "a\n\033[2J"], r"'a\x0a\x1b[2J'"),
])
def test_wrong_usage_exits_2_and_changes_nothing(nobody, words, expected):
    assert expected in nobody.fails(*words, code=2)
    assert not nobody.home.exists()


@pytest.mark.parametrize("words", [
    ["remote"], ["remove", "x"], ["delete", "x"], ["forget"], ["restore", "x"], ["key5"], ["love"],
    ["rekye"], ["revoek"], ["unshar"], ["rotat"], ["update"], ["net", "remote"], ["net", "rot"],
    ["net", "forget"], ["net", "delete"], ["group", "del"],
    ["contact", "rem"], ["group", "move"], ["dht", "delte"], ["dht", "out"],
    ["dht", "sett"], ["id", "mode"], ["id", "remove"], ["authority", "forgot"],
    ["fsck", "x", "--delete-list"], ["fsck", "x", "-del"], ["rekey", "x", "--discord"],
    ["rekey", "x", "--remove"], ["net", "add", "--forge"], ["setfacl", "--remove-al1"],
    ["contact", "add", "--replay"], ["id", "move", "--drop-grunts"], ["net", "bootstrap", "--node"],
])
def test_a_slip_never_leads_to_something_destructive(nobody, words):
    suggestion = nobody.fails(*words, code=2).partition("did you mean")[2].partition("?")[0]
    assert not re.search("remove|delete|forget|rekey|rotate|move|put|set|discard|revoke|force|"
                         "replace|drop|none", suggestion)


def test_a_slip_in_sharing_is_put_right(scratch, alice):
    alice.krac("contact", "add", "bob", scratch.user("bob").key())
    mount = alice.mount()
    assert "did you mean 'bob'?" in alice.fails("share", mount.path, "Bob")
    assert "order of the arguments" in alice.fails("share", "bob", mount.path)
    link = alice.krac("link", mount.path)
    (scratch.path / "link").write_text(link)
    for words in ([link], ["link"], [scratch.path, "link"]):
        assert "krac mount LINK DIR" in alice.fails("mount", *words, code=2)


def test_a_secret_in_the_wrong_place_is_not_echoed(alice):
    secret = alice.krac("id", "export")
    body = secret.removeprefix("krac-recovery-")
    lines = [alice.fails(secret, code=2),
             alice.fails("id", secret, code=2),
             alice.fails("id", "new", secret, code=2),
             alice.fails("id", "import", body),
             alice.fails("id", "import", secret[:-1]),
             alice.fails("contact", "add", "bob", secret),
             alice.fails("contact", "remove", secret),
             alice.fails("net", "join", secret)]
    assert [line for line in lines if body[2:12] in line] == []


@pytest.mark.parametrize("words", [["id", "export"], ["id", "show", "--json"]])
def test_output_that_cannot_be_written_is_a_failure(alice, words):
    with open("/dev/full", "wb") as full:
        done = subprocess.run([KRAC, *words], env=alice.environment, stdout=full,
                              stderr=subprocess.PIPE, timeout=TIMEOUT)
    assert done.returncode == 1 and b"No space left" in done.stderr
