"""Rows of cells, from delimited text or from a sheet. They are not interpreted here."""

import copy
import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from ctrlstruct.files.cells import REAL
from ctrlstruct.files.guards import at_line, quoted
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

HEAD = 40  # the filled rows from which a table's layout is judged
_BLOCK = 2**20  # characters that are split at a time

# A spreadsheet's error values start with # too.
COMMENT = re.compile(r"""\s*(?:%|"?#(?!N/A|[A-Z/0]+[!?]))""")
_REMARK = re.compile(r'[ \t]+#(?: (?!\d+\b)|(?=[a-z]))[^"]*$')  # but not "pump #2"
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NUMBERS = re.compile(rf"(?:{REAL.pattern}|\*)(?:\s+(?:{REAL.pattern}|\*))+")
_ORDINARY = bytes(range(32, 256)).translate(None, b'"#%')
_ODD_SPACE = re.compile(r"[^\S\0-\x7f]")
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2},\d{3}")


class ShapeError(ModelError):
    """A table has too few or too many rows or cells to be a square matrix."""


class Row(NamedTuple):
    """The stripped cells of one line, which is counted from 1."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return list(filter(None, self.cells))


class Block(NamedTuple):
    """Rows of equal width, as one text with a NUL after each cell."""

    lines: Sequence[int]
    text: str


class RawTable:
    """Rows without their comments. A row of empty cells is kept, since it may be zeros."""

    unit, across = "row", "column"
    delimiter = ""
    preamble: Sequence[str] = ()  # the comments above the first row
    _is_data: Callable[[Row], bool] | None = None

    def __init__(self, rows: Iterable[Row] = (), comments: Iterable[Row] = ()) -> None:
        self._rows, self._comments = list(rows), list(comments)

    def rows(self) -> Iterator[Row]:
        """Yield every row."""
        kept = list(filter(self._is_data, self._comments)) if self._is_data else []
        return iter(sorted(self._rows + kept) if kept else self._rows)

    def filled_rows(self) -> Iterator[Row]:
        """Yield the rows that have anything in them."""
        return (row for row in self.rows() if any(row.cells))

    def keeping(self, is_data: Callable[[Row], bool]) -> "RawTable":
        """Return the table with those rows that start like a comment, and yet are data."""
        table = copy.copy(self)
        table._is_data = is_data
        vars(table).pop("head", None)
        return table

    @cached_property
    def head(self) -> list[Row]:
        """The first rows that have anything in them."""
        head = list(islice(self.filled_rows(), HEAD))
        if not head:
            raise ModelError("There are no entries.")
        return head

    def blocks(self, first: int, width: int) -> Iterator[Block]:
        """Yield the filled rows from line `first` on, each of which must have `width` cells."""
        yield self._block(self.rows(), first, width)

    def error(self, line: int, cause: str, kind: type[ModelError] = ModelError) -> ModelError:
        """Return the error for one row."""
        return kind(f"{self.unit} {line}: " + cause)

    def ragged(self, row: Row, width: int) -> ModelError:
        """Return the error for a row of the wrong length."""
        found, wanted = count(len(row.cells), "cell"), count(width, "column")
        return self.error(
            row.line, f"This row has {found}, but the table has {wanted}.", ShapeError
        )

    def check_decimal_marks(self, cells: Collection[str], line_of: Callable[[str], int]) -> None:
        """Refuse numbers in which a comma or a point may be a thousands separator."""
        commas = [cell for cell in cells if "," in cell and REAL.fullmatch(cell)]
        if not commas:
            return
        point = next((cell for cell in cells if "." in cell and REAL.fullmatch(cell)), None)
        if point is not None:
            cause = f"{quoted(commas[0])} has a comma, but {quoted(point)} has a point"
        elif self.delimiter != ";" and all(map(_THOUSANDS.fullmatch, commas)):
            cause = f"The comma in {quoted(commas[0])} may mark decimals or thousands"
        else:
            return
        advice = "Use decimal points, and no thousands separators."
        raise self.error(line_of(commas[0]), f"{cause}. {advice}")

    def _block(self, rows: Iterable[Row], first: int, width: int) -> Block:
        lines: list[int] = []
        cells: list[str] = []
        for row in rows:
            if row.line >= first and any(row.cells):
                if len(row.cells) < width or any(row.cells[width:]):
                    raise self.ragged(row, width)
                lines.append(row.line)
                cells += row.cells[:width]
        return Block(lines, "\0".join([*cells, ""]))


class TextTable(RawTable):
    """Tidy text with tabs, semicolons, commas or spaces between its cells."""

    unit = "line"

    def __init__(self, text: str) -> None:
        hint = re.match(r'"?sep=(.)"?\n', text)  # Excel's way to state the delimiter
        self._text = text[hint.end() - 1 :] if hint else text
        lines = [line for line in self._text[:_BLOCK].split("\n") if line.strip()]
        sample = [_REMARK.sub("", line) for line in lines[:1000] if not COMMENT.match(line)]
        self.delimiter = hint[1] if hint else _delimiter((sample or lines)[:HEAD])
        self.preamble = lines[: next((k for k, x in enumerate(lines) if not COMMENT.match(x)), 0)]

    def rows(self) -> Iterator[Row]:
        """Yield every row."""
        for lines, text in self._pieces():
            yield from self._split(text, lines.start)

    def blocks(self, first: int, width: int) -> Iterator[Block]:
        """Yield the filled rows from line `first` on. Regular text is split in bulk."""
        for lines, text in self._pieces():
            packed = self._packed(text, width) if lines.start >= first else None
            if packed is None:
                yield self._block(self._split(text, lines.start), first, width)
            else:
                yield Block(lines, packed)

    def _packed(self, text: str, width: int) -> str | None:
        """Return the text of a block, unless a row is irregular or has quotes or comments."""
        if self.delimiter == " ":
            text = _without(text.replace("\t", " ").lstrip(" "), "  ", " \n", "\n ")
        text = text.replace(self.delimiter, "\0")
        if " " in text:
            text = _without(text.lstrip(" "), "\0 ", " \0", " \n", "\n ")
        marks, row = text.encode().translate(None, _ORDINARY), b"\0" * (width - 1) + b"\n"
        if marks != row * text.count("\n") or (not text.isascii() and _ODD_SPACE.search(text)):
            return None
        text = text.replace("\n", "\0")
        return None if text.startswith("\0") or "\0\0" in text else text

    def _pieces(self) -> Iterator[tuple[range, str]]:
        text, start, line = self._text, 0, 1
        while start < len(text):
            end = text.find("\n", start + _BLOCK) + 1 or len(text)
            lines = range(line, line + text.count("\n", start, end))
            yield lines, text[start:end]
            start, line = end, lines.stop

    def _split(self, text: str, first: int) -> Iterator[Row]:
        lines = enumerate(text.split("\n"), first)
        for number, line in lines:
            if not line.strip() and (self.delimiter != "\t" or "\t" not in line):
                continue
            is_marked = "#" in line or "%" in line
            if is_marked and COMMENT.match(line):
                yield from self._kept(line, number)
                continue
            bare = _REMARK.sub("", line) if is_marked else line
            row = self._row(bare, number, lines)
            if bare != line and self._is_data and not self._is_data(row):
                row = next(self._kept(line, number), row)  # the remark may be a cell
            yield row

    def _kept(self, line: str, number: int) -> Iterator[Row]:
        with suppress(ModelError):  # a comment need not close its quotes
            if self._is_data and self._is_data(row := self._row(line, number, iter(()))):
                yield row

    def _row(self, line: str, number: int, rest: Iterator[tuple[int, str]]) -> Row:
        if self.delimiter == " ":
            cells = [inside or bare for inside, bare in _WORD.findall(line)]
        elif '"' in line:
            cells = self._unquote(line, number, rest)
        else:
            cells = line.split(self.delimiter)
            if len(cells) == 1 and self.delimiter == "\t" and _NUMBERS.fullmatch(line.strip()):
                cells = line.split()
        return Row(number, list(map(str.strip, cells)))

    def _unquote(self, line: str, number: int, rest: Iterator[tuple[int, str]]) -> list[str]:
        def lines() -> Iterator[str]:
            yield line + "\n"
            yield from (following + "\n" for _, following in rest)  # a cell may span lines
            raise at_line(number, "A quotation mark is never closed.")

        try:
            return next(csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise at_line(number, f"The quoted text cannot be read ({error}).") from None


def _without(text: str, *pairs: str) -> str:
    """Remove a space from each such pair of characters, until there are no more."""
    for pair in pairs:
        while pair in text:
            text = text.replace(pair, pair.replace(" ", "", 1))
    return text


def _delimiter(lines: list[str]) -> str:
    """Choose the first mark that most lines have. A comma comes late: it may be a decimal."""
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines]
    for mark in "\t;,":
        marked = [line for line in lines if mark in line]
        if marked and (2 * len(marked) > len(lines) or marked == lines[-len(marked) :]):
            cells = [cell.strip() for line in marked for cell in line.split(mark)]
            # Numbers side by side in one cell show that it is the spaces that divide.
            if sum(map(bool, map(_NUMBERS.fullmatch, cells))) * 2 < len(marked):
                return mark
    return " "
