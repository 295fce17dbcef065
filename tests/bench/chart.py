#!/usr/bin/python3
"""Draws docs/performance.svg from the ratios in the first tables of docs/performance.md."""
import re
from math import log2
from pathlib import Path

from plot import line, text

PAGE = Path(__file__).resolve().parents[2] / "docs/performance.md"
TITLES = ("Loopback, against GlusterFS", "20 ms round trip, against the better rival")
LABELS, PANEL, GAP, TOP, ROW = 170, 300, 40, 40, 26
MARKS = (0.25, 0.5, 1, 2, 4, 8, 16)


def panel(left, title, rows):
    def x_of(ratio):
        return left + PANEL * log2(ratio / MARKS[0]) / log2(MARKS[-1] / MARKS[0])

    bottom = TOP + ROW * len(rows)
    yield text(left + PANEL / 2, 22, title)
    for mark in MARKS:
        yield line([(x_of(mark), TOP), (x_of(mark), bottom)], "#dddddd", width=1)
        yield text(x_of(mark), bottom + 16, f"{mark:g}×")
    for i, (_, ratio, goal) in enumerate(rows):
        y = TOP + ROW * (i + 0.5)
        yield line([(x_of(1), y), (x_of(ratio), y)], "#0072b2" if ratio >= 1 else "#e69f00",
                   width=14)
        yield line([(x_of(goal), y - 10), (x_of(goal), y + 10)], "#000000")


def main():
    found = re.findall(r"^\| ([^|]+) \|.*\| ([\d.]+)× \| ([\d.]+)× \|$", PAGE.read_text(), re.M)
    rows = [(name.split(",")[0].replace("`", ""), float(ratio), float(goal))
            for name, ratio, goal in found]
    count = len(rows) // len(TITLES)
    width, height = LABELS + len(TITLES) * (PANEL + GAP), TOP + ROW * count + 50
    parts = [text(LABELS - 16, TOP + ROW * (i + 0.5) + 4, rows[i][0], "end") for i in range(count)]
    for i, title in enumerate(TITLES):
        parts += panel(LABELS + i * (PANEL + GAP), title, rows[i * count:(i + 1) * count])
    parts.append(text(width / 2, height - 10,
                      "The speed of kracfs as a multiple of the rival's. The tick is the goal."))
    PAGE.with_suffix(".svg").write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        'font-family="sans-serif" font-size="12">\n'
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n")


if __name__ == "__main__":
    main()
