"""The README and docs/ against the program. long/test_pages.py runs the pages' examples."""
import re

import pytest

from harness import ROOT
from pages import PAGES, block, blocks, shell


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```$", "", (ROOT / page).read_text(encoding="utf-8"))


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"(?m)^#+ (.*)", prose(page))}


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\((.*?)\)", prose("README.md").split("## Documentation")[1])
    assert sorted(listed) == sorted(PAGES[1:])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_every_command_and_option_in_the_docs_exists(nobody):
    listing = nobody.krac("--help").split("Commands:\n")[1].split("\n\n")[0]
    names = [line.split("  ")[1].strip() for line in listing.splitlines()]
    sources = [path for top in ("acl", "dht", "fs", "tools") for path in ROOT.glob(f"{top}/**/*.c")]
    hash_tags = {tag for path in sources for tag in re.findall(r'"krac (.*?)"', path.read_text())}
    shown = {}
    for page in PAGES:
        scripts = [re.sub("#.*", "", text) for text in blocks(page)]
        for text in [*scripts, *re.findall(r"`([^`]+)`", prose(page).replace("\n", " "))]:
            for line in re.findall(r"(?:^|[ (/'])krac ([a-z][^\n#;|&>')]*)", text, re.MULTILINE):
                name = next((name for name in names if f"{line} ".startswith(f"{name} ")), None)
                is_group = any(name.startswith(f"{line.strip()} ") for name in names)
                assert name or is_group or line in hash_tags, f"{page}: krac {line}"
                shown.setdefault(name, set()).update(re.findall(r"[ \[](--[a-z-]+|-\w+)", line))
    shown.pop(None, None)
    assert len(shown) > 20
    for name, options in shown.items():
        known = re.findall(r"--?[\w-]+", nobody.krac(*name.split(), "--help").split("Options:")[1])
        for option in options:
            parts = [option] if option[1] == "-" else [f"-{letter}" for letter in option[1:]]
            assert set(parts) <= set(known), f"krac {name} {option}"


def test_the_readme_shares_and_revokes(scratch, nobody):
    add, share, revoke = block("README.md", "--revoke").splitlines()
    bob = scratch.user("bob")
    (scratch.path / "bob.key").write_text(bob.key())
    shell(nobody, f"mkdir ~/krac; krac mount ~/krac; mkdir ~/krac/project\n{add}\n{share}")
    bob.krac("net", "join", nobody.krac("net", "invite"))
    (bob.mount("link") / "file").write_text("from Bob")
    shell(nobody, revoke)
    assert (scratch.path / "krac/project/file").read_text() == "from Bob"
    assert "not shared with you" in bob.fails("getfacl", "link")
