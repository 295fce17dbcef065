"""When the setuid and setgid bits go."""
import os
import subprocess

import pytest

from harness import KRAC, wait_until
from team import Team, appears
from trees import UNPRIVILEGED, run

CHANGES = {
    "append": "echo more >> $0",
    "rewrite": "echo other > $0",
    "truncate": "truncate -s 2 $0",
    "allocate": "fallocate -l 9999 $0",
    "punch": "fallocate -p -l 2 $0",
    "save": "echo other > $0.new; chmod 775 $0.new; mv -f $0.new $0",
}


def mode(path):
    return path.stat().st_mode & 0o7777


def test_a_contact_may_write_a_set_id_program_and_the_bits_go(network):
    team = Team(network, large=1)
    bobs = team.share(team.bob, "--write")
    cases = [(f"{how}-{bits:o}-{len(prefix)}", script, bits, prefix)
             for how, script in CHANGES.items()
             for bits, prefix in [(0o2775, UNPRIVILEGED), (0o4775, UNPRIVILEGED), (0o6775, [])]]
    for name, script, bits, _ in cases:
        (team.project / name).write_text("Alice's")
        (team.project / name).chmod(bits)
        if "mv" in script:
            team.alice.krac("link", team.project / name)
    for name, script, bits, prefix in cases:
        assert mode(appears(bobs / name)) == bits
        run(*prefix, "sh", "-ec", script, bobs / name)
        assert mode(bobs / name) == 0o775, name
    team.home.remount()
    for name, *_ in cases:
        assert mode(team.project / name) == 0o775, name
        assert (team.project / name).read_text() != "Alice's"
    assert "flags" not in team.alice.krac("getfacl", "-R", team.project)

    name = cases[0][0]
    (team.project / name).chmod(0o2775)
    wait_until(lambda: mode(bobs / name) == 0o2775, "the owner's chmod brings them back")
    for wanted in (0o777, 0o6775, 0o2775):
        with pytest.raises(PermissionError):
            (bobs / name).chmod(wanted)


@pytest.mark.parametrize("setfacl", [["setfacl"], [KRAC, "setfacl"]], ids=["stock", "krac"])
def test_setfacl_from_outside_the_group_drops_setgid(network, setfacl):
    assert os.geteuid() == 0, "this test joins and leaves groups, so it needs root"
    home = network.alice.mount()
    for number, (caller, change, expected) in enumerate([
            (UNPRIVILEGED, "u:77:rx", 0o4755),
            (UNPRIVILEGED, "d:u:77:rx", 0o6755),
            ([*UNPRIVILEGED, "--groups=1,4242"], "u:77:rx", 0o6755),
            ([], "u:77:rx", 0o6755)]):
        path = home / str(number)
        path.mkdir() if change.startswith("d:") else path.touch()
        os.chown(path, -1, 4242)
        path.chmod(0o6755)
        subprocess.run([*caller, *setfacl, "-m", change, path], check=True,
                       env=network.alice.environment)
        assert mode(path) == expected, (caller, change)
