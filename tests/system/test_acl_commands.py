"""krac setfacl and krac getfacl: against the stock tools, and on saved files.

KRAC_ACL_SEED and KRAC_ACL_ROUNDS choose another or a longer comparison.
"""
import os
import random
import re
import subprocess

import pytest

from harness import KRAC, TIMEOUT, Network, Scratch

SEED = int(os.environ.get("KRAC_ACL_SEED", 1))
ROUNDS = int(os.environ.get("KRAC_ACL_ROUNDS", 40))
APPLIED_SHARE = 0.15  # a change that takes a key away waits a second, unlike --test
NAMES = ["top", "top/plain", "top/program", "top/sub", "top/sub/deep"]


class Site:
    """Alice's mounted home, which the tests here share, and a directory in it for each."""

    def __init__(self, scratch):
        self.scratch, self.network = scratch, Network(scratch)
        self.alice = self.network.alice
        self.bob, self.carol = self.network.user("bob"), self.network.user("carol")
        self.mount = self.alice.mount()

    def enter(self, name):
        self.path = self.mount / name
        plant(self.path)

    def run(self, *words, stdin=b"", user=None):
        return subprocess.run([KRAC, *map(str, words)], env=(user or self.alice).environment,
                              cwd=self.path, input=stdin, capture_output=True, timeout=TIMEOUT)

    def krac(self, *words, **options):
        done = self.run(*words, **options)
        assert done.returncode == 0, done
        return done.stdout.decode()

    def warnings(self, *words):
        done = self.run("setfacl", *words)
        assert done.returncode == 0, done
        return done.stderr.decode()

    def save(self, contents):
        path = self.scratch.unique("saved")
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    def items(self, name):
        return self.krac("getfacl", "-cE", name).split()


def plant(place):
    (place / "top/sub").mkdir(parents=True)
    for name, mode in zip(NAMES, [0o755, 0o640, 0o750, 0o2770, 0o600]):
        (place / name).touch()
        (place / name).chmod(mode)
    (place / "top/symlink").symlink_to("plain")


@pytest.fixture(scope="module")
def shared_site():
    scratch = Scratch()
    try:
        yield Site(scratch)
    finally:
        scratch.close()


@pytest.fixture
def site(shared_site, request):
    shared_site.enter(request.node.name)
    return shared_site


def random_items(dice, removes=False, whole=False):
    items = []
    for _ in range(dice.randint(1, 4)):
        tag = dice.choice(["u:4242", "user:daemon", "4244", "g:4243", "group:adm", "m:", "mask"]
                          + ["u:", "g:", "other:", "o"] * (not removes or dice.random() < 0.1))
        items.append(dice.choice(["", "", "", "d:", "default:"]) + tag)
    if whole and dice.random() < 0.9:
        items += ["u:", "g:", "o:"]
        dice.shuffle(items)
    if removes:
        return items
    letters = ["r", "rw", "rwx", "rX", "X", "xr", "r-x", "-", "---", "w", "0", "5", "7"]
    # The owner keeps the way in, in case this runs without root's powers.
    return [f"{item}:{'rwx' if item == 'u:' else dice.choice(letters)}" for item in items]


def random_changes(dice, site):
    words = [flag for flag in ["-R", "-n", "--mask"] if dice.random() < 0.25]
    dice.shuffle(words)
    all_default = False
    for _ in range(dice.randint(1, 3)):
        if dice.random() < 0.15:
            words.append("-d")
            all_default = True
        option = dice.choice("-m -m -m -m -m -x -x -M -X --set --set-file -b -k".split())
        words.append(option)
        if option in ("-b", "-k"):
            continue
        items = random_items(dice, removes=option in ("-x", "-X"), whole="set" in option)
        if all_default:
            items = [re.sub("^d(efault)?:", "", item) for item in items]
        if option in ("-m", "-x", "--set"):
            words.append(",".join(items))
        else:
            end = "\n" if option == "-X" else "\t#effective:---\n"
            words.append(site.save("# a comment\n" + end.join(items) + end))
    return words


def comparable(text, separator="\n\n"):
    """Directories list in another order here, and the owner has a name of her own."""
    text = re.sub(r"(?m)^# (owner|inherited):.*\n", "", text)
    return sorted(re.sub(r"(?m)^USER +\S+ +(?=.{8}$)", "USER ", text).split(separator))


def test_random_changes_agree_with_the_stock_tools(site):
    local = site.scratch.unique("local")
    plant(local)
    dice = random.Random(SEED)
    refusals = 0

    def stock(*words):
        return subprocess.run(words, cwd=local, capture_output=True, text=True, timeout=TIMEOUT)

    for round_number in range(ROUNDS):
        words = [*random_changes(dice, site), dice.choice(NAMES)]
        if dice.random() < 0.2 and "-d" not in words:
            words += [*random_changes(dice, site), dice.choice(NAMES)]
        context = f"seed {SEED}, round {round_number}: setfacl {words}"
        trial = stock("setfacl", "--test", *words)
        ours = site.run("setfacl", "--test", *words)
        if ours.returncode:
            # The stock tool may stop half way, and refuses a file's default ACL only for real.
            assert trial.stderr or b"only directories" in ours.stderr, (context, ours)
            refusals += 1
            continue
        if re.search("(plain|program|deep): Malformed default", trial.stderr):
            continue  # with -R it checks a default ACL that it would never give to a file
        assert not trial.stderr, (context, trial)
        assert comparable(ours.stdout.decode(), "\n") == comparable(trial.stdout, "\n"), context
        if dice.random() > APPLIED_SHARE:
            continue
        assert stock("setfacl", *words).returncode == 0, context
        site.krac("setfacl", *words)
        for flags in (["-R"], ["-R", *dice.sample("-a -d -c -e -E -s -n -p -t".split(), 2)]):
            expected = stock("getfacl", *flags, "./top").stdout
            assert comparable(site.krac("getfacl", *flags, "./top")) == comparable(expected), \
                (context, flags)
    assert 0 < refusals < ROUNDS / 2


def share_variously(site):
    for name in ["zoë 🙂", " spaced ", "line\nbreak#:\\040", os.fsdecode(b"\xff")]:
        (site.path / "top" / name).touch()
    site.krac("setfacl", "-R", "-m", "u:bob:rwX,d:u:bob:rwX,g:4243:r", "top",
              "-m", "u:carol:rwa,u:bob:r", "top/plain")
    return site.krac("getfacl", "-R", "top")


def test_restore_puts_back_admins_flags_and_what_is_inherited(site):
    saved = share_variously(site)
    before = site.krac("getfacl", "-R", "--json", "top")
    assert "user:carol:rw-a\n" in saved and "# inherited: u:bob,g:4243,d:u:bob\n" in saved
    (site.path / "top/sub").chmod(0o1700)
    site.krac("setfacl", "-R", "-b", "top", "-m", "u:carol:r,d:u:carol:r", "top/sub")
    assert "top/plain: u::rw-," in site.krac("setfacl", "--test", f"--restore={site.save(saved)}")
    assert "bob" not in site.krac("getfacl", "-R", "top")
    site.krac("setfacl", "--restore=-", stdin=saved.encode())
    assert site.krac("getfacl", "-R", "top") == saved
    assert site.krac("getfacl", "-R", "--json", "top") == before
    assert site.krac("cat", site.krac("link", "top/plain").strip(), user=site.carol) == ""


def test_a_recursive_grant_never_demotes_a_direct_item(site):
    site.krac("setfacl", "-m", "u:bob:r", "top/plain")
    for change in (["-m", "u:bob:rwX"], ["--set", "u::rwX,g::-,o::-,u:bob:rwX"]):
        site.krac("setfacl", "-R", *change, "top")
        inherited = [name for name in NAMES if "# inherited: u:bob" in site.krac("getfacl", name)]
        assert inherited == NAMES[2:]


def test_saved_files_are_read_as_editors_leave_them(site):
    saved = share_variously(site).replace("other::r-x", "other::--x")
    expected = site.krac("setfacl", "--test", f"--restore={site.save(saved)}")
    assert "o::--x" in expected and "zoë 🙂: " in expected
    padded = "".join(f" \t{line} \u00a0\n" for line in saved.splitlines())
    for text in (saved.replace("\n", "\r\n"), saved.replace("\n", "\r"), padded, saved.strip(),
                 saved.replace("\n", "\n\n"), saved.replace("\n\n", "\n") + "\x1a"):
        assert site.krac("setfacl", "--test", f"--restore={site.save(text)}") == expected
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        path = site.save(saved.encode(encoding))
        assert site.krac("setfacl", "--test", f"--restore={path}") == expected
        path = site.save(" user : bob : r \r\n\r\n# why\r\nother::-".encode(encoding))
        assert site.krac("setfacl", "--test", "-M", path, "top/program") == \
            "top/program: u::rwx,u:bob:r--,g::r-x,g:4243:r--,m::r-x,o::---,*\n"


def test_a_bad_file_changes_nothing(site):
    before = site.krac("getfacl", "-R", "top")
    base = "user::rw-\ngroup::---\nother::---\n"
    good = f"# file: top/plain\n{base}user:bob:rw-\n\n"
    for text, expected in [
            (good + f"# file: top\n{base}user:bob:rq\n", "line 11: 'user:bob:rq' is not an ACL"),
            (good + f"# file: top\n{base}user:nobody-known:r\n", "line 11: unknown contact"),
            (good + "# file: top\nuser::rwx\n", "line 7: 'top' has no g:: item"),
            (good + f"# file: top\n{base}default:user::rwx\n", "has no d:g:: item"),
            (good + f"# fiel: top\n{base}", "line 1: 'top/plain' has an item twice"),
            (good + f"# file: top\n# flags: sss\n{base}", "line 8: 'sss' are not flags"),
            (good + f"# file: a\\000\n{base}", "line 7: '# file:' is not followed"),
            ((good + "user:zoë:r\n").encode("cp1252"), "is not UTF-8"),
            (base, "line 1: expected '# file: NAME'"),
            ("", "names no file"),
            (good + "\0", "zero byte"),
            (good.encode("utf-16")[:-1], "UTF-16, but is damaged")]:
        assert expected in site.alice.fails("setfacl", f"--restore={site.save(text)}", site.path)
    top = site.path / "top"
    for words, expected in [
            (["-M", site.save("u:bob:r\nu:carol\n"), top], "line 2: 'u:carol' is not an ACL"),
            (["-m", "u:bob:r", top, "--set", "u:bob:r", top], "leaves no u:: item"),
            (["-m", "u:bob:r", top, "-R"], "no PATH follows"),
            (["-m", "g:4243:ra", top], "only a contact can be an admin"),
            (["-RL", "-m", "u:bob:r", top], "never follows symlinks"),
            (["--set-file", site.save("# nothing\n"), top], "nothing to change"),
            (["-M", "-", "-"], "only once"),
            (["-b", "--restore=-"], "goes only with")]:
        assert expected in site.alice.fails("setfacl", *words, code=2)
    assert site.krac("getfacl", "-R", "top") == before


def test_restore_goes_on_past_what_it_cannot_trust(site):
    (site.path / "top/twin ").touch()
    (site.path / "top/twin").touch()
    (site.path / "top/only ").touch()
    (site.path / "top/way").symlink_to("sub")
    acl = "user::rw-\ngroup::---\nother::---\nuser:bob:r--\n"
    names = ["absent", "symlink", "way/deep", "twin ", "only ", "program"]
    path = site.save("".join(f"# file: top/{name}\n{acl}" for name in names))
    for base in ([], ["."]):
        done = site.run("setfacl", f"--restore={path}", *base)
        assert done.returncode == 1 and b"the 4 named above" in done.stderr, done
        assert b"could mean 'top/twin' or 'top/twin '" in done.stderr
        assert sorted(re.findall("# file: (.*)", site.krac("getfacl", "-Rs", "top"))) == \
            ["top/only\\040", "top/program"]


def test_both_work_on_a_link_without_a_mount(site):
    link = site.krac("share", "top", "bob", "--admin").strip()
    saved = site.krac("getfacl", "-R", link, user=site.bob)
    assert sorted(re.findall("# file: (.*)", saved)) == [".", "plain", "program", "sub", "sub/deep"]
    site.krac("setfacl", "-R", "-m", "u:carol:rX", "-", stdin=link.encode("utf-16"), user=site.bob)
    assert "user:carol:r--" in site.items("top/sub/deep")
    site.krac("setfacl", f"--restore={site.save(saved)}", link, user=site.bob)
    assert site.krac("getfacl", "-R", link, user=site.bob) == saved
    outside = site.save(saved.replace("# file: plain", "# file: ../plain"))
    assert b"not below" in site.run("setfacl", f"--restore={outside}", link, user=site.bob).stderr


def test_removals_and_what_is_below(site):
    site.krac("group", "create", "adm")  # a local group's name, too
    site.krac("setfacl", "-R", "-m", "u:bob:rX,g:adm:rX", "top", "-m", "u:bob:r", "top/plain")
    gid = site.alice.json("group", "list")[0]["gid"]
    assert f"group:{gid}:r--" in site.krac("getfacl", "-n", "top/plain") and gid > 65535
    site.krac("setfacl", "-x", f"u:bob,g:{gid}", "top")
    deep = site.krac("getfacl", "top/sub/deep")
    assert re.search("# withheld: u:bob,g:adm\n.*user:bob:r--\t#effective:---", deep, re.S), deep
    assert "user:bob:r--\n" in site.krac("getfacl", "top/plain")
    site.krac("setfacl", "-R", "-x", "u:bob", "top")
    assert "bob" not in site.krac("getfacl", "-R", "top")


def test_a_stranger_goes_by_key_and_by_uid(site):
    dave = site.scratch.user("dave")
    dave.krac("contact", "add", "bob", site.bob.key())
    site.krac("setfacl", "-m", f"u:{dave.key()}:r", "top/plain")
    assert f"user:{dave.key()}:r--" in site.items("top/plain")
    shown = subprocess.check_output(["getfacl", "-cn", "top/plain"], cwd=site.path, text=True)
    site.krac("setfacl", "-x", re.search(r"user:\d+", shown)[0], "top/plain")
    assert site.items("top/plain") == ["user::rw-", "group::r--", "mask::r--", "other::---"]


def test_operands_are_taken_one_by_one(site):
    done = site.run("setfacl", "-P", "-m", "u:bob:r", "absent", "top/symlink", "-",
                    stdin=b"top/program\r\ntop/sub/deep\r\n")
    assert done.returncode == 1 and b"absent: No such file" in done.stderr
    assert [name for name in NAMES if "user:bob:r--" in site.items(name)] == \
        ["top/program", "top/sub/deep"]
    assert "only directories" in site.alice.fails("setfacl", "-dm", "u:bob:r", site.path / NAMES[1])


def test_items_that_mislead_are_warned_of(site):
    assert site.warnings("-m", "u:bob:rw", "top/plain") == ""
    assert "mask hides part of the grant to u:bob" in site.warnings("-nm", "u:bob:rwx", "top/plain")
    assert 'u:bob gets more than that through the "other"' in site.warnings("-m", "u:bob:r", "top")
    assert "grant to d:u:bob" in site.warnings("-dm", "u:bob:rw,m::r", "top/sub")
    assert "below it, a mask hides" in site.warnings("-Rn", "-m", "u:carol:r", "top/sub")
    assert "not a contact, and gets no keys" in site.warnings("-m", "u:daemon:r", "top/program")
    assert "-d applies only" in site.warnings("-m", "u:bob:r", "-d", "top/program")
