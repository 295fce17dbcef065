"""libkrac as a C programmer gets it: installed, found by pkg-config, and used over real peers."""
import json
import re
import shlex
import subprocess
import time
from itertools import takewhile

from harness import KRAC, ROOT, TIMEOUT, wait_until

BUILD = KRAC.parent
HEADER = ROOT / "tools/library/krac.h"


def run(*words, env=None):
    return subprocess.run(words, env=env, capture_output=True, text=True, timeout=TIMEOUT)


def output(*words, env=None):
    done = run(*words, env=env)
    assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
    return done.stdout


def compiler():
    """The build's own, with its sanitizers, whose runtime the library may need."""
    commands = json.loads((BUILD / "compile_commands.json").read_text())
    words = next(shlex.split(entry["command"]) for entry in commands
                 if entry["file"].endswith("revocation_service.c"))
    return [*takewhile(lambda word: not word.startswith("-"), words),
            *(word for word in words if word.startswith("-fsanitize="))]


def test_the_installed_library_runs_the_revocation_service(network, scratch):
    root = scratch.path / "installed"
    output("/usr/bin/meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", root)
    library, = root.rglob("libkrac.so.1")
    assert [path.name for path in root.rglob("*.h")] == ["krac.h"]
    assert "soname: [libkrac.so.1]" in output("readelf", "-d", library)
    exported = re.findall(r" [A-Z] (\w+)@@", output("nm", "-D", "--defined-only", library))
    declared = re.findall(r"^KRAC_API .*?(\w+)\(", HEADER.read_text(), re.MULTILINE)
    assert sorted(set(exported) - {"KRAC_1"}) == sorted(declared) and "krac_put" in declared

    flags = output("pkg-config", "--cflags", "--libs", "krac",
                   env={**scratch.environment, "PKG_CONFIG_SYSROOT_DIR": str(root),
                        "PKG_CONFIG_LIBDIR": str(library.parent / "pkgconfig")}).split()
    service = scratch.path / "service"
    output(*compiler(), "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-o", service,
           ROOT / "tools/library/revocation_service.c", *flags, f"-Wl,-rpath,{library.parent}")

    alice, bob = network.alice.environment, network.user("bob").environment
    assert run(service, "check", "photo", env=bob).stderr == "no such entry\n"
    output(service, "publish", "photo", env=alice)
    assert output(service, "check", "photo", env=bob) == "active\n"
    refused = run(service, "revoke", "photo", env=bob)
    assert refused.returncode == 1 and "permission denied" in refused.stderr
    output(service, "revoke", "photo", env=alice)
    assert output(service, "check", "photo", env=bob) == "revoked\n"
    assert network.alice.krac("dht", "get", "photo") == "revoked"


def test_every_function(network):
    bob = network.user("bob")
    output(BUILD / "tests/named/library_checks", network.alice.home, bob.home, env=bob.environment)


def test_each_handle_keeps_its_local_peers_running_until_it_closes(scratch):
    users = [scratch.user(name) for name in ("alice", "bob")]
    words = [BUILD / "tests/named/library_homes", *(user.home for user in users)]
    starters = [user.spawn("net", "local") for user in users]
    for starter in starters:
        starter.wait_until(lambda: "peers are running" in starter.log(), "the local peers run")
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as host:
        assert host.stdout.readline() == "open\n"
        for starter in starters:
            starter.stop()
        time.sleep(1)  # in which peers that nobody holds would stop
        print(file=host.stdin, flush=True)
        assert host.stdout.readline() == "closed\n"
        wait_until(lambda: not scratch.processes(), "the local peers have stopped")
    assert "'krac mount' starts them" in run(*words).stdout
