"""The page's HTML. All text is escaped here, and the page may neither run nor load anything."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from ... import __version__
from .tables import Table

_MOST_ROWS = 300
_OPEN_ROWS = 30  # a longer table starts folded
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #212529; background: #fff;
       max-width: 72rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem }
h2 { font-size: 1.15rem; margin: 2rem 0 .25rem; border-bottom: 1px solid #dee2e6 }
p, li, summary, footer { color: #495057 }
p { margin: .25rem 0 .75rem }
nav a { margin-right: 1rem; color: #1864ab; display: inline-block }
.wide { overflow-x: auto }
img { width: 100%; min-width: 40rem; max-width: 60rem }
table { border-collapse: collapse; margin: .5rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e9ecef; text-align: left;
         max-width: 32rem; overflow-wrap: break-word }
th { border-bottom: 2px solid #adb5bd }
.number { text-align: right }
footer { margin: 2rem 0; font-size: .85rem }
"""


class Section(NamedTuple):
    """A part of the page. `name` is that of its files."""

    name: str
    title: str
    caption: str
    picture: bytes | None  # PNG
    table: Table | None


def page(title: str, notes: Iterable[str], sections: Sequence[Section]) -> str:
    """The whole page."""
    links = (f'<a href="#{part.name}">{escape(part.title)}</a>' for part in sections)
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>",
            f"<h1>{escape(title)}</h1>\n<nav>{''.join(links)}</nav>",
            f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>",
            *map(_section, sections),
            f"<footer>Made by sqp-lpv-mpc {__version__}.</footer>\n</html>\n",
        ]
    )


def _section(part: Section) -> str:
    title = escape(part.title)
    pieces = [f'<section id="{part.name}">', f"<h2>{title}</h2>"]
    if part.caption:
        pieces.append(f"<p>{escape(part.caption)}</p>")
    if part.picture:
        source = f"data:image/png;base64,{base64.b64encode(part.picture).decode()}"
        pieces.append(f'<div class="wide"><img alt="{title}" src="{source}"></div>')
    if part.table:
        pieces.append(_table(part.name, part.table))
    return "\n".join([*pieces, "</section>"])


def _table(name: str, table: Table) -> str:
    rows, count = table.rows[:_MOST_ROWS], len(table.rows)
    styles = [
        ' class="number"' if any(isinstance(cell, int | float) for cell in column) else ""
        for column in zip(*rows, strict=True)
    ]

    def line(tag: str, cells: Sequence[object]) -> str:
        styled = zip(styles, (escape(cell_text(cell)) for cell in cells), strict=True)
        return f"<tr>{''.join(f'<{tag}{style}>{text}</{tag}>' for style, text in styled)}</tr>\n"

    body = line("th", table.header) + "".join(line("td", row) for row in rows)
    html = f'<div class="wide"><table>\n{body}</table></div>'
    if count <= _OPEN_ROWS:
        return html
    label = f"{count} rows"
    if count > len(rows):
        label = f"The first {len(rows)} rows; all {count} are in {name}.csv"
    return f"<details><summary>{label}</summary>{html}</details>"


def cell_text(cell: object) -> str:
    """A table's cell, rounded for reading."""
    if cell is None or (isinstance(cell, float) and not math.isfinite(cell)):
        return "\N{EN DASH}"
    if isinstance(cell, float):
        return f"{cell:.3f}" if abs(cell) >= 0.1 or cell == 0 else f"{cell:#.3g}"
    return str(cell)
