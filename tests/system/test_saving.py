"""A shared file stays shared, however it is saved."""
import os

import pytest

from harness import wait_until
from team import Team
from trees import UNPRIVILEGED, run

SAVES = {
    "vim": "vim -es -u NONE -c 'set nocp backupskip= writebackup backupcopy=auto'"
           " -c '%s/.*/TEXT/' -c wq $0",
    "vim by renaming": "vim -es -u NONE -c 'set nocp backupskip= writebackup backupcopy=no'"
                       " -c '%s/.*/TEXT/' -c wq $0",
    "sed": "sed -i 's/.*/TEXT/' $0",
    "rsync": "echo TEXT > $1; rsync -I $1 $0",
    "rename": "echo TEXT > $0.new; mv -f $0.new $0",
    "mkstemp": "t=$(mktemp $0.XXXXXX); echo TEXT > $t; chmod 664 $t; mv -f $t $0",
    "from another directory": "echo TEXT > sub/new; mv -f sub/new $0",
}


@pytest.fixture
def team(network):
    return Team(network)


def save(top, name, how, text, scratch):
    script = SAVES[how].replace("TEXT", text)
    run(*UNPRIVILEGED, "sh", "-ec", script, name, scratch.unique("source"), cwd=top)


def test_grants_and_links_outlive_every_kind_of_save(scratch, team):
    bobs = team.share(team.bob, "--write")
    team.alice.krac("setfacl", "-m", "o::-", team.project / "small")
    link = team.alice.krac("share", team.project / "small", "carol")
    for how in SAVES:
        for user, top in [(team.alice, team.project), (team.bob, bobs.path)]:
            text = f"{user.name} by {how}"
            wait_until(lambda: (top / "small").read_text().strip() == team.carol.krac("cat", link),
                       "the last save shows")
            save(top, "small", how, text, scratch)
            assert team.carol.krac("cat", link) == text
            assert (top / "small").read_text() == text + "\n"
    assert team.owner(team.project / "small") == "alice"
    assert sorted(os.listdir(bobs.path)) == ["small", "sub"]
    team.alice.krac("setfacl", "-x", "u:carol", team.project / "small")
    assert "not shared with you" in team.carol.fails("cat", link)
