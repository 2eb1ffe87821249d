"""Sort the rows below a header into samples, interruptions and damage."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from ...errors import DataError
from .cells import is_missing, is_number, is_text, is_value
from .layout import Layout, Row, is_comment, is_sample
from .table import Column, Table


def empty_table(layout: Layout, source: str, cells: Callable[[int], Any]) -> Table:
    """Return the table that a layout describes; ``cells(k)`` gives column k when it is used."""

    def entry(row: Row, k: int) -> str:
        return row[k] if k < len(row) else ""

    columns = [
        Column(
            entry(layout.titles, k),
            partial(cells, k),
            entry(layout.units, k),
            aliases=(entry(layout.labels, k),),
        )
        for k in range(layout.width)
    ]
    return Table(source, columns, step=layout.step, likely_decimal=layout.decimal, hint=layout.hint)


def table_from_rows(
    rows: Iterable[tuple[int, Row]], layout: Layout, source: str, noun: str = "line"
) -> Table:
    """Collect the samples among numbered rows, noting every row that is left out."""
    width, needed, first = layout.width, layout.filled[-1] + 1, layout.filled[0]
    # One flat list: millions of small lists would keep the garbage collector busy.
    cells: list[str] = []
    lines: list[int] = []
    table = empty_table(layout, source, lambda k: cells[k::width])
    table.place = lambda row: f"{noun} {lines[row]} (sample {row})"
    skipped: list[tuple[int, Row]] = []
    pending = 0
    for line, row in rows:
        plain = len(row) >= needed and row[first][-1:].isdigit() and row[first][0] in "0123456789-+"
        if not (plain and (first == 0 or not is_comment(row))):
            if not any(row):
                if len(row) > 1:
                    table.after_blanks.append(len(lines))
                continue
            if is_comment(row):
                _check_same_columns(line, row, layout, source, noun)
                continue
            if not _is_damaged_sample(row, layout):
                skipped.append((line, row))
                table.breaks.append(len(lines))
                continue
        for earlier in skipped[pending:]:
            _check_same_columns(*earlier, layout, source, noun)
        pending = len(skipped)
        if len(row) > width:
            if any(map(is_number, row[width:])):
                raise DataError(
                    f"{noun.capitalize()} {line} of {source} has {len(row)} cells, and the table "
                    f"has {width} columns, so its values cannot be assigned. Correct or delete it."
                )
            row = row[:width]
        elif len(row) < needed:
            # Any of its cells may be the one that was lost, so none can be trusted.
            table.notes += [
                f"{noun.capitalize()} {line} of {source} has {len(row)} of {needed} cells: it "
                "is truncated, and is taken as empty."
            ][: 3 - len(table.notes)]
            row = []
        cells += row
        if len(row) < width:
            cells += [""] * (width - len(row))
        lines.append(line)
    if skipped:
        line, row = skipped[0]
        more = f", like {len(skipped) - 1} more" if len(skipped) > 1 else ""
        table.notes.append(
            f"{noun.capitalize()} {line} of {source} is no sample and was skipped{more}: "
            f"{' '.join(row).strip()[:60]!r}." + (" A gap is left there." if pending else "")
        )
    return table


def _is_damaged_sample(row: Row, layout: Layout) -> bool:
    return is_sample(row, layout.filled) or all(map(is_missing, row))


def _check_same_columns(line: int, row: Row, layout: Layout, source: str, noun: str) -> None:
    """Refuse to go on past a header that is not the first one over again."""
    cells = [row[k] for k in layout.filled if k < len(row)]
    if len(cells) < max(2, len(layout.filled)) or any(map(is_value, cells)):
        return
    names = [cell.lstrip("#%/ ") for cell in cells]
    known = [[r[k] for k in layout.filled if k < len(r)] for r in (*layout.above, layout.titles)]
    reordered = sorted(names) == sorted(known[-1])
    if names not in known and all(map(is_text, names)) and (reordered or not is_comment(row)):
        raise DataError(
            f"{noun.capitalize()} {line} of {source} is text amid the samples, and may start a "
            f"second table ({', '.join(cells)[:60]}). Delete it, or save each table by itself."
        )
