"""Finds the table in a file's first rows: the separator, the header and where the data begins."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import nlargest
from itertools import pairwise

from epiroam.inputs.parsing import vocabulary
from epiroam.inputs.parsing.bulk import is_stray
from epiroam.inputs.parsing.cell_kinds import kind_of
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.parsing.numbers import SUPPRESSED

_HIVE = "\x01"
SEPARATORS = {
    _HIVE: "Hive's Ctrl-A",
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    " ": "spaces",
}

_HEADER_WORDS = re.compile(
    r"date|day|time|id$|lat|lon|user|zone|case|count|name|value|cell|origin|dest|flow"
)
ROWS_SNIFFED = 120

# All of these are assumed.
_CELLS_JUDGED = 20
_ROWS_TYPED = 40
_MIXED_CELL_PENALTY = 0.6
_POOR_SCORE = 0.3
_GOOD_SCORE = 0.6

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class HeaderLayout:
    columns: list[str]
    has_header: bool
    first_data_row: int
    """Index into the rows that were sniffed."""
    messages: list[str]


FindLayout = Callable[[Rows], HeaderLayout]


def split_line(line: str, separator: str) -> list[str]:
    text = line.strip(" ") if separator == " " else line
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return text.split(separator)


def find_separator(lines: Sequence[str], stated: str | None = None) -> str:
    """The separator that gives the most rows of one width, and leaves no other inside cells.

    The `stated` one holds wherever it splits most lines, as one option serves many files.
    """
    filled = [line for line in lines if line.strip() and not line.startswith(("#", "```"))]
    if stated and 2 * sum(len(split_line(line, stated)) > 1 for line in filled) > len(filled):
        return stated
    if 2 * sum(_HIVE in line for line in filled) > len(filled):
        return _HIVE
    scores = {separator: _separator_score(filled, separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best] < _POOR_SCORE and _separator_score(filled, " ") > _GOOD_SCORE:
        return " "
    return best if scores[best] else ","


def _separator_score(lines: Sequence[str], separator: str) -> float:
    """The share of rows of the commonest width, less a penalty for other separators in text."""
    rows = [split_line(line, separator) for line in lines]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.0
    width, regular = widths.most_common(1)[0]
    if len(rows) > 2 and is_stray(regular, len(rows)):
        return 0.0
    cells = [cell for row in rows if len(row) == width for cell in row[:_CELLS_JUDGED]]
    mixed = sum(bool(re.search(r"[\t;|,]", cell)) and kind_of(cell) == "text" for cell in cells)
    return regular / len(rows) * (1 - _MIXED_CELL_PENALTY * mixed / len(cells))


def is_filled(row: Sequence[str]) -> bool:
    return any(cell.strip() for cell in row)


def stated_layout(rows: Rows, header: int | None) -> HeaderLayout:
    """With the header at this index of `rows`, or with none."""
    if header is not None:
        above = sum(map(is_filled, rows[:header]))
        return HeaderLayout(_unique(rows[header]), True, header + 1, _skipped(above))
    widths = Counter(len(row) for row in rows if is_filled(row))
    return HeaderLayout(_unique([""] * widths.most_common(1)[0][0]), False, 0, [])


@dataclass(frozen=True)
class _Body:
    """What rows of data look like, by the lower half of the rows that were sniffed."""

    width: int
    used_width: int
    """Without empty cells at the end."""
    kinds: dict[int, str]
    """Date or number, by the position of each column that is not text."""

    def fitting_cells(self, row: Sequence[str]) -> int:
        return sum(kind_of(cell) == self.kinds.get(j) for j, cell in enumerate(row))

    def typed_cells(self, row: Sequence[str]) -> list[tuple[str, str]]:
        """The cells above columns of dates or numbers, each with the kind of its column."""
        return [(cell, self.kinds[j]) for j, cell in enumerate(row) if j in self.kinds]

    def is_data(self, row: Sequence[str]) -> bool:
        if not self.kinds or len(row) != self.width:
            return False
        return self.fitting_cells(row) == len(self.kinds)

    def may_be_header(self, row: Sequence[str]) -> bool:
        named = sum(bool(cell.strip()) for cell in row)
        if 2 * named < self.used_width or len(row) < self.width - 1:
            return False
        unlike = sum(kind_of(cell) not in ("", kind) for cell, kind in self.typed_cells(row))
        return not self.kinds or unlike > self.fitting_cells(row)

    def holds_units(self, row: Sequence[str]) -> bool:
        """Words above the numbers, and no number anywhere; the 2 of km2 is none."""
        words = [cell.strip().casefold() for cell, _ in self.typed_cells(row)]
        if not any(words) or any(re.fullmatch(SUPPRESSED, word) for word in words):
            return False
        has_number = any(re.search(r"(?<![^\W\d])[0-9]", cell) for cell in row)
        return not has_number and not self.fitting_cells(row)


def find_layout(rows: Rows) -> HeaderLayout:
    """Tell titles, the header and a row of units from data, by how each fits the columns below."""
    filled = [i for i, row in enumerate(rows) if is_filled(row) and not row[0].startswith("```")]
    body = _body_of([rows[i] for i in filled])
    header = _find_header(rows, filled, body)
    if header is None:
        first = next((i for i in filled if len(rows[i]) == body.width), filled[0])
        return HeaderLayout(_unique([""] * body.width), False, first, _skipped(filled.index(first)))
    messages = _skipped(filled.index(header))
    first = header + 1
    if first < filled[-1] and body.holds_units(rows[first]):
        messages.append("the row below the header is taken to hold units, and skipped")
        first += 1
    padded = [*rows[header], *[""] * body.width]
    width = max(body.width, _used_width(rows[header]))
    return HeaderLayout(_unique(padded[:width]), True, first, messages)


def _body_of(rows: Rows) -> _Body:
    lower_half = rows[len(rows) // 2 :]
    widths = Counter(map(len, lower_half))
    overall = Counter(map(len, rows))
    width = max(widths, key=lambda size: (widths[size], overall[size], size))
    regular = [row for row in lower_half if len(row) == width]
    # The second widest, as one row may have a stray cell far to the right.
    used_width = min(nlargest(2, map(_used_width, regular)))
    return _Body(width, used_width, _typed_columns(regular))


def _find_header(rows: Rows, filled: list[int], body: _Body) -> int | None:
    """Of the rows above the data, the one with the most names, and then the most familiar."""

    def score(i: int) -> tuple[int, int, int]:
        names = {normalise_name(cell) for cell in rows[i] if cell.strip()}
        familiar = sum(bool(_HEADER_WORDS.search(name)) for name in names)
        named = min(len(names), body.width)
        if i > filled[0]:
            named -= sum(bool(re.fullmatch(SUPPRESSED, name)) for name in names)
        return named, familiar, i if body.kinds else -i

    candidates: list[int] = []
    for i in filled:
        if len(rows[i]) == body.width and _names_periods(rows[i]):
            return i
        if body.is_data(rows[i]) and (candidates or i == filled[0]):
            break
        if body.may_be_header(rows[i]):
            candidates.append(i)
    return max(candidates, key=score, default=None)


def _names_periods(row: Sequence[str]) -> bool:
    """Numbers can be a header: 2022, 2023; 202401, 202402; or a year, and then 1 to 12 or 52."""
    numbers = [int(cell) for cell in row if re.fullmatch(r" *[0-9]{1,6} *", cell)]
    words = [cell for cell in row if kind_of(cell) == "text"]
    if len(numbers) < 2 or not words or len(numbers) + len(words) < len(row):
        return False
    in_turn = sum(b - a == 1 for a, b in pairwise(numbers))
    if all(re.fullmatch(r"(19|20)\d\d[0-5]\d", str(number)) for number in numbers):
        return numbers == sorted(set(numbers)) and in_turn >= max(3, 0.8 * len(numbers) - 1)
    if in_turn < len(numbers) - 1:
        return False
    if numbers[0] == 1:
        return len(numbers) >= len("JFMAMJJASOND") and any(map(vocabulary.YEAR.are_all_of, words))
    units = vocabulary.WEEK, vocabulary.MONTH
    return 1900 < numbers[0] < 2100 and any(k.are_all_of(word) for k in units for word in words)


def _used_width(row: Sequence[str]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell.strip()), default=0)


def _typed_columns(rows: Rows) -> dict[int, str]:
    typed = {}
    for j, cells in enumerate(zip(*rows[-_ROWS_TYPED:], strict=True)):
        kinds = Counter(filter(None, map(kind_of, cells)))
        if kinds and (commonest := kinds.most_common(1)[0][0]) != "text":
            typed[j] = commonest
    return typed


def _skipped(rows: int) -> list[str]:
    noun = "row" if rows == 1 else "rows"
    return [f"{rows} {noun} above the table skipped"] if rows else []


def _unique(names: Sequence[str]) -> list[str]:
    unique: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = " ".join(name.split()).removeprefix("# ") or f"column_{position}"
        while name in unique:
            name = f"{name}_{position}"
        unique[name] = None
    return list(unique)
