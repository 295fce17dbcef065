"""The README's commands and the packages on a fresh Debian 13, which has no OpenDHT."""
import pytest

from pages import block
from roots import Root, bootstrap

QUICKSTART, INSTALL, TEST = (line.partition("#")[0]
                             for line in block("README.md", "tools/quickstart").splitlines())
# Those that lean most on the system's libraries and programs.
CHOSEN = ("test_without_discovery or test_posix or test_programs or test_install or test_library "
          "or test_golden or test_metrics or test_peer_messages or test_acl_commands "
          "or test_handshake")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    root = Root(bootstrap(tmp_path_factory.mktemp("base"), "trixie"),
                tmp_path_factory.mktemp("checkout"))
    try:
        root.prepare("git")
        root.clone()
        yield root
    finally:
        root.close()


def test_the_quickstart(checkout):
    output = checkout.sh("alice", f"""cd kracfs; {QUICKSTART}
        echo text > ~/krac/file; fusermount3 -u ~/krac
        {QUICKSTART}
        {INSTALL}
        fusermount3 -u ~/krac; krac mount ~/krac
        [ "$(cat ~/krac/file)" = text ]; fusermount3 -u ~/krac; sudo ninja -C build uninstall""")
    assert "Discovery: none" in output and "warning:" not in output
    assert output.count("Installing build-essential") == 1


def test_the_tests_build_without_a_warning_and_pass(checkout):
    command = TEST.replace("sudo", f"sudo KRAC_SUITES=unit PYTEST_ADDOPTS=\"-k '{CHOSEN}'\"")
    output = checkout.sh("alice", f"cd kracfs; {command} -Dwerror=true")
    assert "the tests of discovery are left out" in output and " passed, 0 failed" in output


def test_the_packages(checkout):
    checkout.sh("alice", f"""cd kracfs; {block("docs/install.md", "build-package")}
        mkdir -p ~/mnt; /usr/bin/krac mount ~/mnt; echo text > ~/mnt/file; fusermount3 -u ~/mnt""")
