"""What is open keeps its bytes when its name goes to another file, on every mount."""
import fcntl
import mmap
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import Network, wait_until
from team import Team, appears
from trees import MIB, disk_usage, noise

# It prints the byte at each offset that it is given, of what follows its own code.
PROGRAM = """
#include <stdio.h>
__asm__(".section .rodata\\n.globl table\\ntable: .fill 4194304, 1, " FILL "\\n.text");
extern const unsigned char table[];
int main(void)
{
    for (long at; scanf("%ld", &at) == 1; fflush(stdout))
        printf("%d\\n", table[at]);
}
"""


@pytest.fixture
def team(scratch):
    team = Team(Network(scratch, peer_options=("--grace", 3)), large=1)
    team.bobs = team.share(team.bob, "--write")
    return team


def build(scratch, fill):
    output = scratch.unique("program")
    subprocess.run(["cc", f'-DFILL="{fill}"', "-o", output, "-xc", "-"], input=PROGRAM.encode(),
                   check=True)
    return output.read_bytes()


def replace(path, data):
    new = path.with_name("new")
    new.write_bytes(data)
    new.chmod(0o775)
    new.rename(path)


def ask(program, offset):
    print(offset, file=program.stdin, flush=True)
    return program.stdout.readline().strip()


def outlast_grace(team):
    """Deletes a file, and waits until every peer has freed it."""
    (team.project / "filler").write_bytes(noise(40 * MIB, 9))
    before = [disk_usage(peer.directory) for peer in team.network.peers]
    (team.project / "filler").unlink()
    for peer, used in zip(team.network.peers, before):
        wait_until(lambda: disk_usage(peer.directory) < used - 20 * MIB, "the grace has passed")


def test_open_mapped_and_running_files_outlast_a_rename_and_the_grace(scratch, team):
    old, new = build(scratch, 1), build(scratch, 2)
    names = {f"{use}-{change}": (use, change) for use in ("read", "map", "run")
             for change in ("save", "rename", "delete")}
    names["run-overwrite"] = ("run", "overwrite")
    links = {}
    for name, (_, change) in names.items():
        replace(team.project / name, old)
        if change == "save":
            links[name] = team.alice.krac("share", team.project / name, "carol")
    team.home.remount()

    held = []
    for name, (use, _) in names.items():
        for top in [team.bobs] + [team.project] * name.endswith("save"):
            if use == "run":
                it = subprocess.Popen([appears(top / name)], stdin=subprocess.PIPE,
                                      stdout=subprocess.PIPE, text=True)
                assert ask(it, 0) == "1"
            else:
                it = open(appears(top / name), "rb", buffering=0)
            if use == "map":
                with it as file:
                    it = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
            held.append((use, it))
    time.sleep(1)  # any reader stays on its version for that long

    for name, (_, change) in names.items():
        if change == "delete":
            (team.project / name).unlink()
        elif change == "overwrite":
            (team.project / name).write_bytes(new)
        else:
            replace(team.project / name, new)
    outlast_grace(team)

    for name, (_, change) in names.items():
        assert change == "delete" or (team.bobs / name).read_bytes() == new, name
    assert all(team.carol.run("cat", link).stdout == new for link in links.values())
    for use, it in held:
        with it:
            if use == "run":
                assert ask(it, 3 * MIB) == "1"
            else:
                assert it.read() == old


def test_a_file_that_is_written_in_place_is_still_followed(team):
    team.alice.krac("link", team.project / "small")
    replace(team.project / "small", b"saved")
    wait_until(lambda: (team.bobs / "small").read_bytes() == b"saved", "the save shows")
    with open(team.bobs / "small", "rb", buffering=0) as follower:
        with open(team.project / "small", "ab") as file:
            file.write(b", and more")
        wait_until(lambda: os.pread(follower.fileno(), 99, 0) == b"saved, and more", "it follows")


def test_unsaved_writes_to_a_replaced_file_stay_out_of_the_new_one(team):
    team.alice.krac("link", team.project / "small")
    with open(team.bobs / "small", "r+b", buffering=0) as file:
        file.write(b"BOB")
        replace(team.project / "small", b"a new build")
    team.home.remount()
    assert (team.project / "small").read_bytes() == b"a new build"
    assert [path.read_bytes() for path in team.project.glob("small.conflict-*")] == [b"BOBll"]


def test_a_save_costs_no_program_its_lock(team):
    team.alice.krac("link", team.project / "small")
    with open(team.project / "small", "rb") as old, open(team.project / "new", "wb") as new:
        fcntl.flock(old, fcntl.LOCK_EX)
        fcntl.flock(new, fcntl.LOCK_EX)
        (team.project / "new").rename(team.project / "small")
        time.sleep(3)  # until both have been renewed
        (team.project / "other").write_text("not fenced")
        with open(team.bobs / "small", "rb") as his, pytest.raises(BlockingIOError):
            fcntl.flock(his, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_long_save_holds_up_no_read_and_loses_no_write(team):
    file, new = team.project / "small", team.project / "new"
    link = team.alice.krac("link", file)
    new.write_bytes(noise(96 * MIB))
    team.home.remount()
    store = team.network.peers[0].directory
    before = disk_usage(store)
    with open(team.bobs / "small", "ab", buffering=0) as his, open(new, "rb") as hers, \
            ThreadPoolExecutor() as pool:
        save = pool.submit(new.rename, file)
        wait_until(lambda: disk_usage(store) > before + 4 * MIB, "the copy has begun")
        assert len(os.pread(hers.fileno(), 9, 90 * MIB)) == 9
        team.home.process.send(signal.SIGSTOP)
        try:
            # Had the read waited for the copy, this file would be gone by now.
            his.write(b", to the old one")
            os.fsync(his.fileno())
            wait_until(lambda: (team.bobs / "small").stat().st_size > MIB, "the new file shows")
            with open(team.bobs / "small", "r+b") as other:
                other.write(b"to the new one")
        finally:
            team.home.process.resume()
        save.result()
    assert team.alice.run("cat", link).stdout == file.read_bytes() == noise(96 * MIB)
    kept = {path.read_bytes()[:21] for path in team.project.glob("small.conflict-*")}
    assert kept == {b"small, to the old one", b"to the new one" + noise(96 * MIB)[14:21]}


def test_a_mount_stops_looking_once_nothing_is_open(team):
    def wakings():
        tasks = Path(f"/proc/{team.bobs.process.pid}/task")
        return [line for status in sorted(tasks.glob("*/status"))
                for line in status.read_text().splitlines() if line.startswith("voluntary")]

    def is_still():
        before = wakings()
        time.sleep(2.5)
        return wakings() == before

    (team.project / "large").write_bytes(noise(MIB))
    with open(appears(team.bobs / "large"), "rb"):
        time.sleep(1)
        assert not is_still()
    wait_until(is_still, "the mount is still")
