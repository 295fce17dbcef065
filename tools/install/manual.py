#!/usr/bin/env python3
"""Makes a man page from a Markdown file in docs/man, through lowdown.

The page's first line is `# NAME(SECTION)`. A line `<!-- commands -->` stands for the reference of
all commands, and `<!-- formats -->` for docs/formats.md and every other page's Formats section.
"""
import argparse
import json
import re
import subprocess
from pathlib import Path
from typing import Any


def escaped(text: str) -> str:
    """Help texts are plain text."""
    return re.sub(r"([\\`*_\[\]<>|#&~^!$=-])", r"\\\1", text)


def option_entry(option: dict[str, str]) -> str:
    letter = f"**\\-{option['letter']}**, " if option["letter"] else ""
    value = f" *{escaped(option['value'])}*" if option["value"] else ""
    return f"{letter}**{escaped('--' + option['name'])}**{value}\n: {escaped(option['help'])}"


def command_entry(command: dict[str, Any]) -> str:
    usage = [command["name"], "[OPTION]..." if command["options"] else "", command["operands"]]
    return "\n\n".join(filter(None, [
        f"### krac {escaped(' '.join(filter(None, usage)))}",
        escaped(f"{command['summary']}. {command['details'] or ''}".strip()),
        *map(option_entry, command["options"]),
        f"Example:\n: `{command['example']}`"]))


def formats(pages: list[Path]) -> str:
    parts = []
    for page in sorted(pages, key=lambda page: page.name != "formats.md"):
        title, text = page.read_text(encoding="utf-8").removeprefix("# ").split("\n", 1)
        section = re.search(r"^## Formats\n(.*?)(?=^## |\Z)", text, re.MULTILINE | re.DOTALL)
        if page.name == "formats.md":
            parts.append(text)
        elif section:
            parts.append(f"## {title}\n{section[1]}")
    return "\n".join(parts)


def table_as_list(table: re.Match[str]) -> str:
    """A terminal is too narrow for cells that hold sentences."""
    head, _, *rows = ([cell.strip().replace(r"\|", "|")
                       for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
                      for line in table[0].splitlines())
    entries = []
    for term, *cells in rows:
        others = [f"({name}: {cell})" for name, cell in zip(head[2:], cells[1:]) if cell]
        entries.append(f"{term}\n: {' '.join([cells[0], *others])}\n")
    return "\n".join(entries)


def for_terminal(text: str) -> str:
    text = re.sub(r"(?:^\|.*\|\n){3,}", table_as_list, text, flags=re.MULTILINE)
    # Outside code, lowdown would take the underscores in a_b_c for emphasis.
    text = re.sub(r"(```.*?```|`[^`]*`|\\.)|_", lambda found: found[1] or r"\_", text,
                  flags=re.DOTALL)
    text = re.sub(r"\[([^]]+)\]\(#[^)]*\)", r"\1", text)
    text = re.sub(r"\[([^]]+)\]\((?:\.\./)?([\w-]+\.md)(?:#[^)]*)?\)",
                  lambda link: link[2] if link[1] == link[2] else f"{link[1]} ({link[2]})", text)
    text = re.sub(r"^## (.*)", lambda heading: f"# {heading[1].upper()}", text, flags=re.MULTILINE)
    return re.sub(r"^###+ ", "## ", text, flags=re.MULTILINE)


def tidied(roff: str) -> str:
    """Gives lists their usual form, and plain dashes and quotes to what a reader may copy."""
    roff = re.sub(r'^\.[LP]P\n(.*)\n(?:\.if . \\\n\.sp .*\n)+\.IP "" \w+$', r".TP\n\1", roff,
                  flags=re.MULTILINE)
    roff = re.sub(r"^\.(S[HS])\n", r".\1 ", roff, flags=re.MULTILINE).replace(r"\fC", r"\fB")
    return "\n".join(line if line.startswith(".sp ") else
                     re.sub(r"(?<!\\)-", r"\\-", line).replace("'", r"\(aq")
                     for line in roff.splitlines())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("lowdown", "version", "docdir"):
        parser.add_argument(f"--{name}", required=True)
    for name in ("source", "commands", "output", "depfile"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()

    docs = given.source.parent.parent
    pages = sorted(docs.glob("*.md"))
    heading, text = given.source.read_text(encoding="utf-8").split("\n", 1)
    name, section = heading.removeprefix("# ").removesuffix(")").split("(")
    commands = json.loads(given.commands.read_text(encoding="utf-8"))
    text = text.replace("<!-- commands -->", "\n\n".join(map(command_entry, commands)))
    text = text.replace("<!-- formats -->", formats(pages)).replace("DOCDIR", given.docdir)
    roff = subprocess.run([given.lowdown, "-Tman", "--out-no-smarty", "--parse-no-metadata",
                           "--parse-no-super", "--parse-no-autolink"], input=for_terminal(text),
                          stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout
    given.output.write_text(f'.TH {name.upper()} {section} "" "kracfs {given.version}"\n'
                            f".nr HY 0\n.nh\n.ad l\n{tidied(roff)}\n", encoding="utf-8")
    needed = " ".join(str(path).replace(" ", r"\ ") for path in (docs, *pages))
    given.depfile.write_text(f"{given.output}: {needed}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
