"""The HTML summaries that notebooks show. Every piece of text is escaped here."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Sequence

# No colour is set but a translucent grey, so the notebook's theme shows through.
_CELL = "padding:0.2em 0.8em;vertical-align:top;border-top:1px solid rgba(128,128,128,0.3);"
_TABLE = "border-collapse:collapse;table-layout:auto;margin:0.3em 0;width:auto;max-width:60em"
_MOST_LISTED = 12

Cell = str | list[str]


def summary(title: str, facts: Iterable[tuple[str, Cell | None]], *more: str) -> str:
    """Return a titled table of named facts, followed by any tables from `grid`.

    A list becomes bullets, and an empty fact is left out.
    """
    rows = [_cell("th", name) + _cell("td", fact) for name, fact in facts if fact]
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<strong>{_escaped(title)}</strong>{_table(rows)}{''.join(more)}</div>"
    )


def grid(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    """Return a table with a header. Numbers are rounded to three digits, and set to the right."""
    body = [list(row) for row in rows]
    columns = range(len(header))
    sides = ["left" if all(isinstance(row[k], str) for row in body) else "right" for k in columns]
    texts = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in body]
    return _table(
        "".join(_cell(tag, text, side) for text, side in zip(row, sides, strict=True))
        for tag, row in [("th", header), *(("td", row) for row in texts)]
    )


def number(value: float, digits: int = 3) -> str:
    """Round a number for reading. NaN, which stands for no figure, is a dash."""
    if isinstance(value, int):
        return str(value)
    text = f"{float(f'{value:.{digits}g}'):g}"
    return text.replace("nan", "–").replace("inf", "∞")


def listed(items: Iterable[object]) -> str:
    """Join names or numbers with commas, and shorten a long list in its middle."""
    texts = [number(item, 6) if isinstance(item, float) else str(item) for item in items]
    if len(texts) <= _MOST_LISTED:
        return ", ".join(texts)
    return f"{', '.join(texts[: _MOST_LISTED - 2])}, …, {texts[-1]} ({len(texts)} in all)"


def _table(rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return body and f'<table style="{_TABLE}"><tbody>{body}</tbody></table>'


def _cell(tag: str, content: Cell, side: str = "left") -> str:
    if isinstance(content, str):
        inner = _escaped(content)
    else:
        items = "".join(f"<li>{_escaped(item)}</li>" for item in content)
        inner = f'<ul style="margin:0;padding-left:1.2em">{items}</ul>'
    wrap = "nowrap" if tag == "th" else "normal"
    return f'<{tag} style="{_CELL}text-align:{side};white-space:{wrap}">{inner}</{tag}>'


def _escaped(text: str) -> str:
    # Not every viewer heeds the ignore classes, but none finds a delimiter across elements.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))
