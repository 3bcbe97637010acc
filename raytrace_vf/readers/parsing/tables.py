"""Tables as spreadsheets save them, and as reports print them."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.units import unit_symbol
from raytrace_vf.limits import MAX_COORDINATE
from raytrace_vf.readers.parsing.text import Text, plain_number, read_text

Row = tuple[int, list[str]]  # line number, and cells

_MOST_TITLE_ROWS = 50
_RATIOS = {"": "", "-": "", "%": "%", "percent": "%"}
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_HEADING = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?", re.DOTALL)
_PLAIN_DIGITS = re.compile(r"[0-9eE.+-]*")
_RULE = re.compile(r"\s*-{3,}(\s+-{3,})*\s*")
_GAP = re.compile(r"  +")
# STK closes a report with its least and greatest values, under such a title.
_SUMMARY = re.compile(r"((Global|Section) )?Statistics")


class NoHeaderError(InputError):
    """No header names the wanted columns. The caller may try other columns."""


@dataclass(frozen=True)
class Table:
    """The wanted columns of a delimited text file, with their units."""

    rows: list[Row]  # with the wanted cells
    units: list[str]  # of each column, from headings such as "x (mm)", or a row below them
    notes: tuple[str, ...]
    present: list[bool]  # of each column
    unread: list[str]  # the other headings

    def decimals(self, *columns: int) -> list[list[Decimal]]:
        """Columns of numbers, with the digits as printed."""
        cells = [(line, row[column]) for line, row in self.rows for column in columns]
        with_comma = next((each for each in cells if "," in each[1]), None)
        if with_comma and any("." in cell for _, cell in cells):
            raise InputError(
                f"line {with_comma[0]}: '{with_comma[1]}' has a comma, and the table also uses "
                "points, so the decimal mark is ambiguous. Use one mark, and no thousands "
                "separators."
            )
        values = [_decimal(*cell) for cell in cells]
        return [
            values[start : start + len(columns)] for start in range(0, len(values), len(columns))
        ]

    def floats(self, *columns: int) -> np.ndarray:
        """Columns of numbers, as `decimals` reads them, but quickly where they are plain."""
        cells = [row[column] for _, row in self.rows for column in columns]
        if _PLAIN_DIGITS.fullmatch("".join(cells)):
            with suppress(ValueError):
                values = np.array(list(map(float, cells))).reshape(-1, len(columns))
                if np.abs(values).max() <= MAX_COORDINATE:
                    return values
        return np.array(self.decimals(*columns), float)


class Heading(NamedTuple):
    """A heading in lower case, apart from what it has in brackets."""

    name: str
    unit: str


@dataclass(frozen=True)
class Sheet:
    """All the columns of a text file."""

    header: Row
    headings: list[Heading]
    rows: list[Row]  # those below the header
    notes: tuple[str, ...]
    is_spaced: bool  # whether any space parts two cells

    def place(self, names: Sequence[str]) -> int | None:
        """The column that has one of these names, if any has."""
        places = [k for k, (name, _) in enumerate(self.headings) if name in names]
        # A first column without a heading is the index only if no other has that name.
        places = [k for k in places if self.header[1][k]] or places
        if len(places) > 1:
            a, b = places[:2]
            fault = f"the column '{self.headings[a].name}' is there twice"
            if self.headings[a].name != self.headings[b].name:
                fault = f"'{self.header[1][a]}' and '{self.header[1][b]}' both mean '{names[0]}'"
            raise InputError(f"line {self.header[0]}: {fault}. Keep one.")
        return places[0] if places else None

    def table(
        self,
        wanted: Sequence[int | None],
        numeric: Sequence[int] = (),
        unit_words: Collection[str] = (),
    ) -> Table:
        """The columns at these places. The other arguments are those of `read_table`."""
        cells = self.header[1]
        body, units = _with_unit_row(
            _body(self.rows, cells, wanted),
            ["" if k is None else self.headings[k].unit for k in wanted],
            numeric or range(len(wanted)),
            unit_words,
        )
        unread = [cell for k, cell in enumerate(cells) if cell and k not in wanted]
        return Table(body, units, self.notes, [k is not None for k in wanted], unread)


def _decimal(line: int, cell: str) -> Decimal:
    try:
        if not cell:
            raise InputError("a number is missing. Fill it in, or delete the row.")
        return Decimal(plain_number(cell.removesuffix("%"))).scaleb(-2 * cell.endswith("%"))
    except ArithmeticError:
        raise InputError(
            f"line {line}: '{cell[:40]}' is out of range. Correct that value."
        ) from None
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None


def read_table(
    path: Path,
    columns: Sequence[Sequence[str]],
    numeric: Sequence[int] = (),
    optional: Sequence[Sequence[str]] = (),
    unit_words: Collection[str] = (),
) -> Table:
    """Read the wanted columns of a table, finding its delimiter and its header.

    ``columns`` lists the accepted headings of each wanted column. Others are ignored.

    ``numeric`` are those that hold numbers, if not all do. The ``optional`` columns follow,
    and are blank where the table lacks them. A row of units may have lengths and ``unit_words``.
    """
    sheet = find_sheet(read_text(path), lambda headings: has_columns(headings, columns))
    if sheet is None:
        header = ",".join(names[0] for names in columns)
        raise NoHeaderError(f"no header names the columns. Put the line `{header}` above the data.")
    return sheet.table([sheet.place(x) for x in (*columns, *optional)], numeric, unit_words)


def has_columns(headings: list[Heading], columns: Sequence[Sequence[str]]) -> bool:
    return all(any(name in names for name, _ in headings) for names in columns)


def find_sheet(text: Text, is_header: Callable[[list[Heading]], bool]) -> Sheet | None:
    """Split a text into cells, in the first way that gives it a header."""
    content = text.content
    ways = [*(_split(content, x) for x in ",;\t|"), _split_report(content), _split(content, " ")]
    for rows in ways:
        for line, cells in islice(rows, _MOST_TITLE_ROWS):
            if is_header(headings := _headings(cells)):
                return Sheet((line, cells), headings, list(rows), text.notes, rows is ways[-1])
    return None


def _headings(cells: list[str]) -> list[Heading]:
    matches = (_HEADING.fullmatch(x.lower().translate(_WIDE_BRACKETS).lstrip("# ")) for x in cells)
    headings = [Heading(match[1], match[2] or "") for match in matches if match]
    return headings if cells[0] else [Heading("index", ""), *headings[1:]]  # as pandas writes it


def _with_unit_row(
    body: list[Row],
    units: list[str],
    numeric: Sequence[int],
    known: Collection[str],
) -> tuple[list[Row], list[str]]:
    """The body and its units, after taking off a first row such as `mm`, `(in)`, `[-]` or `%`."""
    line, cells = body[0]
    words = [cell.strip("()[] ").lower() for cell in cells]
    given = [
        unit_symbol(word) or _RATIOS.get(word, word if word in known else None) for word in words
    ]
    if len(body) == 1 or None in given or not any(words[column] for column in numeric):
        return body, units
    for above, below in zip(units, given, strict=True):
        if above and below and (unit_symbol(above) or above) != below:
            raise InputError(
                f"line {line}: the unit '{below}' is not the heading's '{above}'. Keep one."
            )
    return body[1:], [below or above for above, below in zip(units, given, strict=True)]


def _split(content: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := list(map(str.strip, cells))):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Check the quotation marks.") from None


def _split_report(content: str) -> Iterator[Row]:
    """The rows of a printed report: dashes underline its headings, and gaps part its cells."""
    if "---" not in content:
        return
    lines = ((k, x) for k, x in enumerate(map(str.strip, content.split("\n")), 1) if x)
    width, in_summary = 0, False
    for (number, line), (_, below) in pairwise(chain(lines, [(0, "")])):
        cells, is_underlined = _GAP.split(line.replace("\t", "  ")), _RULE.fullmatch(below)
        if is_underlined and len(cells) > 1:
            width, in_summary = len(cells), False
            yield number, cells
        elif _SUMMARY.fullmatch(line):
            in_summary = True
        elif width and not (is_underlined or in_summary or _RULE.fullmatch(line)):
            # A missing cell would move those after it under the wrong headings.
            yield number, cells if len(cells) >= width else [line]


def _body(rows: list[Row], header: list[str], wanted: Sequence[int | None]) -> list[Row]:
    width = max(place for place, cell in enumerate(header) if cell) + 1
    body, in_summary = [], False
    for line, cells in rows:
        if cells == header or (_SUMMARY.fullmatch(cells[0]) and not any(cells[1:])):
            in_summary = cells != header
            continue
        if in_summary or cells[0].startswith("# "):
            continue
        if any(cells[width:]):
            raise InputError(
                f"line {line}: there are more cells than headings. If the numbers have decimal "
                "commas, separate the cells with semicolons."
            )
        body.append((line, ["" if k is None or k >= len(cells) else cells[k] for k in wanted]))
    if not body:
        raise InputError("there are no rows below the header. Add the data.")
    return body
