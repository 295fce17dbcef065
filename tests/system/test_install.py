"""What meson install adds to the program: man pages, completion, the unit and the mount helper."""
import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import KRAC, OWN_MOUNTS, ROOT, TIMEOUT, mount_points


def run(*words, env=None):
    return subprocess.run(words, env=env, capture_output=True, text=True, timeout=TIMEOUT,
                          stdin=subprocess.DEVNULL)


def output(*words, env=None):
    done = run(*words, env=env)
    assert (done.returncode, done.stderr) == (0, ""), f"{words}: {done.stdout}{done.stderr}"
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Finds an installed file by the end of its path."""
    root = tmp_path_factory.mktemp("installed")
    output("/usr/bin/meson", "install", "-C", KRAC.parent, "--no-rebuild", "--destdir", root)

    def find(name):
        path, = (path for path in root.rglob("*") if path.match(name))
        return path
    return find


def manual(path):
    return " ".join(output("man", "--warnings", "--local-file", path,
                           env={**os.environ, "MANWIDTH": "2000", "LC_ALL": "C.UTF-8"}).split())


def test_the_manual_says_all_that_the_help_does(installed):
    page = manual(installed("man1/krac.1"))
    listing = output(KRAC, "--help").split("Commands:\n")[1].split("\n\n")[0].splitlines()
    assert len(listing) > 40
    for entry in listing:
        for line in output(KRAC, *entry.split("  ")[1].split(), "--help").splitlines():
            if line != "Options:" and "show this help" not in line:
                assert " ".join(line.removeprefix("Usage:").split()) in page


def test_the_formats_page_has_every_field(installed):
    page = manual(installed("man5/kracfs.5"))
    fields = re.findall(r"`([^`|]+)`", (ROOT / "docs/formats.md").read_text())
    assert len(fields) > 50
    assert [field for field in fields if " ".join(field.split()) not in page] == []


def test_the_helper_and_its_page_name_the_same_options(installed, helper):
    page = manual(installed("man8/mount.kracfs.8"))
    options = re.findall(r"^  (\w+=)", output(helper, "--help"), re.MULTILINE)
    assert len(options) == 4 and all(option in page for option in [*options, "user_allow_other"])
    for name in ("sbin/mount.kracfs", "sbin/mount.fuse.kracfs"):
        assert installed(name).readlink().match("bin/krac")


@pytest.mark.parametrize("line, expected", [
    ("krac mo", ["mount"]),
    ("krac help gr", ["group"]),
    ("krac peer ", ["init", "run"]),
    ("krac share x bob --", ["--write", "--admin", "--help"]),
    ("krac dht put --auth ", ["pk", "zkp", "oth"]),
    ("krac mount -o ha", ["hard"]),
    ("krac peer run --join inv", ["invite"]),
    ("krac peer run --capacity inv", []),
    ("krac contact add inv", []),
    ("krac contact add --uid 7 bob inv", ["invite"]),
    ("krac getfacl a b inv", ["invite"]),
    ("krac nonsense inv", []),
])
def test_completion(installed, tmp_path, line, expected):
    (tmp_path / "invite").touch()
    script = """. /usr/share/bash-completion/bash_completion; . "$0"; cd "$1"; COMP_LINE=$2
        compopt() { :; }  # works only at a prompt
        COMP_POINT=${#2}; read -ra COMP_WORDS <<<"$2"; [[ $2 == *" " ]] && COMP_WORDS+=("")
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        $(complete -p krac | cut -d " " -f 3); echo "${COMPREPLY[@]}" """
    assert output("bash", "-c", script, installed("completions/krac"), tmp_path,
                  line).split() == expected


def test_the_unit_is_valid_and_confined(installed, tmp_path):
    unit = tmp_path / "krac-peer.service"
    unit.write_text(re.sub(r"(?<=ExecStart=)\S+", str(KRAC), installed(unit.name).read_text()))
    assert output("systemd-analyze", "verify", "--man=no", unit) == ""
    output("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)


@pytest.fixture
def helper(scratch):
    path = scratch.path / "mount.fuse.kracfs"
    path.symlink_to(KRAC)
    return path


def options_of(path):
    row, = (line.split() for line in Path("/proc/mounts").read_text().splitlines()
            if line.split()[1] == str(path))
    return set(row[3].split(","))


def test_the_helper_mounts_a_home_and_a_link(scratch, network, helper):
    alice, bob = network.alice, network.user("bob")
    mine, shared, secret, link = (scratch.unique(name) for name in ("a", "b", "secret", "link"))
    mine.mkdir()
    shared.mkdir()
    secret.write_text("one,two\n")
    alice.krac("id", "passphrase", "--new-file", secret)
    alice.environment["KRAC_PASSPHRASE_FILE"] = str(secret)
    words = helper, "none", mine, "-n", "-o", f"rw,_netdev,nofail,x-y=z,home={alice.home}"

    locked = run(*words, env=scratch.environment)
    assert locked.returncode == 32 and "has a passphrase" in locked.stderr
    output(helper, "\ufeffnone", mine, "-f", "-o", f"home={alice.home},ro\r",  # from Windows
           env=scratch.environment)
    assert mine not in mount_points()
    output(*words, "-o", f"passphrase_file={secret}", env=scratch.environment)
    (mine / "file").write_text("text")
    assert {"rw", "nosuid", "nodev"} <= options_of(mine) and "noexec" not in options_of(mine)
    again = run(*words, env=scratch.environment)
    assert again.returncode == 0 and "mounted already" in again.stderr

    link.write_text(alice.krac("share", mine, "bob", "--write"))
    output(helper, link, shared, "-s", "-o", "ro,noexec,nosuid,nodev,user=bob,colour",
           env=bob.environment)
    assert (shared / "file").read_text() == "text" and {"ro", "noexec"} <= options_of(shared)

    output("fusermount3", "-u", mine)
    output(*words, "-o", 'passphrase_command="echo one,two",ro',
           env={**alice.environment, "KRAC_PASSPHRASE_FILE": "/dev/null"})
    assert (mine / "file").read_text() == "text" and "ro" in options_of(mine)


def test_the_helper_keeps_nothing_of_root(scratch, network, helper):
    """In a mount namespace, whose /dev/fuse is open to all as on an ordinary machine."""
    secret = scratch.unique("secret")
    secret.write_text("secret\n")
    network.alice.krac("id", "passphrase", "--new-file", secret)
    script = """mkdir devices top; mount -t tmpfs none devices; mknod -m 666 devices/fuse c 10 229
        mount --bind devices/fuse /dev/fuse; chown -R daemon top "$1"
        probe='(id; env; ls /proc/self/fd) > '$1/seen
        TOP_SECRET=1 "$0" none "$PWD/top" 9</dev/null \\
            -o "setuid=daemon,home=$1,passphrase_command=$probe; echo secret"
        trap 'umount top' EXIT
        setpriv --reuid=daemon --regid=daemon --clear-groups sh -c 'echo text > top/f; cat top/f'
        grep "$PWD/top" /proc/mounts"""
    done = subprocess.run([*OWN_MOUNTS, "sh", "-ec", script, helper, network.alice.home],
                          cwd=scratch.path, env=scratch.environment, capture_output=True,
                          text=True, timeout=TIMEOUT, extra_groups=[0])
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("text\n") and "user_id=1,group_id=1," in done.stdout
    seen = (network.alice.home / "seen").read_text().splitlines()
    assert seen[0] == "uid=1(daemon) gid=1(daemon) groups=1(daemon)"
    assert "HOME=/usr/sbin" in seen and "TOP_SECRET=1" not in seen and "9" not in seen


@pytest.mark.parametrize("words, code, expected", [
    (["-o", "defaults"], 32, "has no network; name the right user with setuid="),
    (["-o", "setuid=no-such-account"], 1, "there is no account"),
    (["-s", "-o", "seduid=bob"], 1, "did you mean 'setuid='?"),
    (["-o", "home=relative"], 1, "absolute path"),
    (["-o", "home="], 1, "takes 1 to"),
    (["-o", "home=/" + "x" * 5000], 1, "takes 1 to"),
    (["-o", 'passphrase_command="echo a,ro'], 1, "double quotes"),
    (["-o", "passphrase_file=/a,passphrase_command=b"], 1, "not both"),
    (["-o", "password=hunter2"], 1, "unknown mount option 'password='; see"),
    (["-s", "-o", "suid"], 1, "could plant a setuid program"),
    (["-o", "remount,ro"], 1, "until it is unmounted"),
    (["-N", "1"], 1, "takes only"),
    (["extra"], 1, "and a directory"),
])
def test_the_helper_refuses_and_makes_nothing(scratch, nobody, helper, words, code, expected):
    done = run(helper, "none", scratch.path, *words, env=nobody.environment)
    assert done.returncode == code and expected in done.stderr and done.stderr.count("\n") == 1
    assert not nobody.home.exists()
