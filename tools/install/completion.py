#!/usr/bin/env python3
"""Prints the bash completion. Usage: completion.py COMMANDS_JSON TEMPLATE"""
import json
import shlex
import sys
from pathlib import Path
from typing import Any

Table = dict[str, list[str]]


def tables(commands: list[dict[str, Any]]) -> dict[str, Table]:
    names = [command["name"].split() for command in commands]
    words = {"krac": [*dict.fromkeys(name[0] for name in names), "help"]}
    options = {"krac": ["--help", "--version"]}
    values: Table = {}
    operands: Table = {}
    for group, second in (name for name in names if len(name) == 2):
        words.setdefault(f"krac {group}", []).append(second)
    for command in commands:
        key = f"krac {command['name']}"
        operands[key] = (command["operands"] or "").split()
        options[key] = [*(f"--{option['name']}" for option in command["options"]), "--help"]
        for option in (option for option in command["options"] if option["value"]):
            values[f"{key} --{option['name']}"] = [option["value"]]
            if option["letter"]:
                values[f"{key} -{option['letter']}"] = [option["value"]]
    return {"commands": words, "options": options, "values": values, "operands": operands}


def declaration(name: str, table: Table) -> str:
    rows = "".join(f"        [{shlex.quote(key)}]={shlex.quote(' '.join(words))}\n"
                   for key, words in table.items())
    return f"    local -A {name}=(\n{rows}    )\n"


if __name__ == "__main__":
    described, template = (Path(name).read_text(encoding="utf-8") for name in sys.argv[1:])
    text = "".join(declaration(*table) for table in tables(json.loads(described)).items())
    print(template.replace("    local -A commands options values operands\n", text), end="")
