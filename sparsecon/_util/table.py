"""Tables as plain text."""

import numbers
from collections.abc import Iterable, Sequence


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns under a header. Those that hold only numbers, or their text, align to the right.

    A float is written to six significant digits, and None as a dash.

    >>> print(format_table(["solver", "fun"], [["nht", 0.25], ["iht", None]]))
    solver   fun
    nht     0.25
    iht        -
    """
    lines = [list(header), *([_text(cell) for cell in row] for row in rows)]
    columns = [_padded(column) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def first_of(items: Sequence[object], most: int) -> str:
    """A list in words, cut short after so many."""
    hidden = len(items) - most
    return ", ".join(map(str, items[:most])) + f" and {hidden:,} more" * (hidden > 0)


def _text(cell: object) -> str:
    if cell is None:
        return "-"
    is_float = isinstance(cell, numbers.Real) and not isinstance(cell, numbers.Integral)
    return f"{cell:.6g}" if is_float else str(cell)


def _padded(column: Sequence[str]) -> list[str]:
    width = max(map(len, column))
    pad = str.rjust if all(map(_is_numeric, column[1:])) else str.ljust
    return [pad(text, width) for text in column]


def _is_numeric(text: str) -> bool:
    try:
        float(text.replace(",", "").removesuffix("%"))
    except ValueError:
        return text in ("-", "")
    return True
