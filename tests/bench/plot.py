"""Draws line charts side by side, as SVG."""
from html import escape
from math import floor, log10

WIDTH, HEIGHT = 400, 300  # of a panel
LEFT, RIGHT, TOP, BOTTOM = 45, 20, 35, 45
LEGEND_HEIGHT, LEGEND_STEP = 30, 170
# Colours that stay apart for colour-blind readers, and dashes for print.
STYLES = [("#0072b2", "none"), ("#e69f00", "6 3"), ("#d55e00", "none"), ("#009e73", "2 3")]


def text(x, y, words, anchor="middle"):
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(str(words))}</text>'


def line(points, colour, dashes="none", width=2):
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return (f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}" '
            f'stroke-dasharray="{dashes}"/>')


def ticks(top):
    """Round numbers from 0 to just above `top`."""
    unit = 10 ** floor(log10(top / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if top / (unit * factor) <= 6)
    return [step * i for i in range(int(top / step) + 2)]


def panel(offset, title, x_label, xs, series):
    marks = ticks(max(max(values) for values in series.values()))

    def place(x, y):
        return (offset + LEFT + x / xs[-1] * (WIDTH - LEFT - RIGHT),
                HEIGHT - BOTTOM - y / marks[-1] * (HEIGHT - TOP - BOTTOM))

    yield text(offset + WIDTH / 2, 20, title)
    yield text(offset + WIDTH / 2, HEIGHT - 10, x_label)
    for mark in marks:
        yield line([place(0, mark), place(xs[-1], mark)], "#dddddd", width=1)
        yield text(offset + LEFT - 6, place(0, mark)[1] + 4, f"{mark:g}", "end")
    for x in xs:
        yield text(place(x, 0)[0], HEIGHT - BOTTOM + 17, x)
    for values, (colour, dashes) in zip(series.values(), STYLES):
        points = [place(x, y) for x, y in zip(xs, values)]
        yield line(points, colour, dashes)
        for x, y in points:
            yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{colour}"/>'


def plot(x_label, xs, panels):
    """`panels` maps each title to the same labels, and each label to a value for each x."""
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH * len(panels)}" '
             f'height="{HEIGHT + LEGEND_HEIGHT}" font-family="sans-serif" font-size="13">',
             '<rect width="100%" height="100%" fill="white"/>']
    for i, (title, series) in enumerate(panels.items()):
        parts += panel(i * WIDTH, title, x_label, xs, series)
    for i, (label, style) in enumerate(zip(next(iter(panels.values())), STYLES)):
        x, y = LEFT + i * LEGEND_STEP, HEIGHT + LEGEND_HEIGHT / 2
        parts += [line([(x, y), (x + 30, y)], *style), text(x + 36, y + 4, label, "start")]
    return "\n".join([*parts, "</svg>\n"])
