"""The work that speed.py times. Each step needs those before it in its group."""
import os
import random
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

MIB = 1 << 20
PER_DIRECTORY = 50
WRITERS = 8


@dataclass
class Step:
    name: str
    unit: str
    amount: int
    cold: bool  # it follows a remount
    run: Callable[[], object]


def run(*words):
    subprocess.run(list(map(str, words)), check=True, stdout=subprocess.DEVNULL)


def large_file(mount: Path, scratch: Path, mib: int, files: int):
    draw, path = random.Random(1), mount / "large"
    chunks = [draw.randbytes(MIB) for _ in range(16)]

    def write():
        with open(path, "wb", buffering=0) as file:
            for i in range(mib):
                file.write(chunks[i % len(chunks)])
            os.fsync(file.fileno())

    def read():
        with open(path, "rb", buffering=0) as file:
            assert all(file.read(MIB) == chunks[i % len(chunks)] for i in range(mib))

    def read_at_random():
        with open(path, "rb", buffering=0) as file:
            for _ in range(files):
                i, offset = draw.randrange(mib), draw.randrange(256) * 4096
                found = os.pread(file.fileno(), 4096, i * MIB + offset)
                assert found == chunks[i % len(chunks)][offset:offset + 4096]

    return [Step("large write and fsync", "MiB", mib, False, write),
            Step("large cold read", "MiB", mib, True, read),
            Step("random 4 KiB reads", "reads", files, True, read_at_random)]


def archive(scratch: Path, name: str, files: int) -> Path:
    draw = random.Random(name)
    for i in range(files):
        directory = scratch / name / f"d{i // PER_DIRECTORY}"
        directory.mkdir(parents=True, exist_ok=True)
        (directory / f"f{i}").write_bytes(draw.randbytes(draw.randrange(200, 12000)))
    run("tar", "-C", scratch, "-cf", scratch / f"{name}.tar", name)
    run("sync")
    return scratch / f"{name}.tar"


def unpack(mount: Path, tar: Path):
    run("tar", "-C", mount, "--no-same-owner", "-xf", tar)


def small_files(mount: Path, scratch: Path, mib: int, files: int):
    tar, tree = archive(scratch, "tree", files), mount / "tree"
    return [Step("untar small files", "files", files, False, lambda: unpack(mount, tar)),
            Step("cold ls -lR", "files", files, True, lambda: run("ls", "-lR", tree)),
            Step("cold read of small files", "files", files, True,
                 lambda: run("diff", "-r", scratch / "tree", tree)),
            Step("rm -r", "files", files, False, lambda: run("rm", "-r", tree))]


def parallel_writers(mount: Path, scratch: Path, mib: int, files: int):
    tars = [archive(scratch, f"part{i}", files // WRITERS) for i in range(WRITERS)]
    chunk = random.Random(2).randbytes(MIB)

    def write(number):
        with open(mount / f"stream{number}", "wb", buffering=0) as file:
            for _ in range(mib // WRITERS):
                file.write(chunk)
            os.fsync(file.fileno())

    def create(number):
        for i in range(files // WRITERS):
            (mount / f"file{number}.{i}").write_bytes(chunk[:4096])

    def together(work, parts):
        with ThreadPoolExecutor(WRITERS) as pool:
            list(pool.map(work, parts))

    count = files // WRITERS * WRITERS
    return [Step("eight untars", "files", count, False,
                 lambda: together(lambda tar: unpack(mount, tar), tars)),
            Step("eight writers in one directory", "files", count, False,
                 lambda: together(create, range(WRITERS))),
            Step("eight large writes", "MiB", mib // WRITERS * WRITERS, False,
                 lambda: together(write, range(WRITERS)))]


def git(mount: Path, scratch: Path, mib: int, files: int):
    """On this project's own repository."""
    source, clone = Path(__file__).resolve().parents[2], mount / "clone"
    tracked = subprocess.check_output(["git", "-C", source, "ls-files"]).count(b"\n")
    return [Step("git clone", "files", tracked, False,
                 lambda: run("git", "clone", "-q", "--no-local", "--single-branch", source, clone)),
            Step("first cold git status", "files", tracked, True,
                 lambda: run("git", "-C", clone, "status")),
            Step("cold git status", "files", tracked, True,
                 lambda: run("git", "-C", clone, "status"))]


GROUPS = {"large": large_file, "small": small_files, "parallel": parallel_writers, "git": git}
