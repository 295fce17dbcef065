"""Adds up meson's and pytest's results in one line. A skipped test counts as failed.

Usage: summarize.py TESTLOG.json JUNIT.xml
"""
import json
import re
import sys
from pathlib import Path
from xml.etree import ElementTree


def unit_results(log: Path) -> list[bool]:
    """One for each cmocka case, and a failure for a program that failed outside its cases."""
    results = []
    for line in log.read_text().splitlines():
        program = json.loads(line)
        if program["result"] in ("EXPECTEDFAIL", "UNEXPECTEDPASS"):  # a mutant, which must fail
            results.append(program["result"] == "EXPECTEDFAIL")
            continue
        output = program.get("stdout", "")
        started = len(re.findall(r"^\[ RUN +\]", output, re.MULTILINE))
        passed = len(re.findall(r"^\[ +OK \]", output, re.MULTILINE))
        results += [True] * passed + [False] * (started - passed)
        if started == 0 or (started == passed and program["result"] != "OK"):
            results.append(program["result"] == "OK")
    return results


def system_results(report: Path) -> list[bool]:
    return [not any(child.tag in ("failure", "error", "skipped") for child in case)
            for case in ElementTree.parse(report).iter("testcase")]


def main(log: str, report: str) -> int:
    results = []
    for read, path in ((unit_results, Path(log)), (system_results, Path(report))):
        found = read(path) if path.exists() else []
        if not found:
            print(f"no results in {path}")
        results += found or [False]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
