"""Where the edges of a table start, and which column is which."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ctrlstruct.files import cells
from ctrlstruct.files.guards import listing
from ctrlstruct.files.tables.rows import RawTable, Row
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

ROLES = "source", "target", "weight"

_NOUN = "(?:node|vertex|state|bus|gene|neuron|cell|body|(?:pt)?root)?(?:id|name|index|idx|label)?"
_FROM, _TO = "source|src|from|origin", "target|tgt|dst|dest|destination|to"
# The headings of a source and of its target. Natural partners come first, since beside "from"
# and "to", a "source" is where the data came from.
_PAIRS = [
    (re.compile(f"{_NOUN}(?:{source}){_NOUN}"), re.compile(f"{_NOUN}(?:{target}){_NOUN}"))
    for source, target in [
        ("source", "target"),
        ("from", "to"),
        (_FROM, _TO),
        ("col|column|cols", "row|rows"),  # the entry A[row, col]
        ("pre|presyn|presynaptic", "post|postsyn|postsynaptic"),
        ("fbus", "tbus"),
        ("regulator|tf", "target"),
        ("source", "sink"),
        ("sender", "receiver|recipient"),
        ("cause", "effect"),
        ("start", "end"),
    ]
]
_PLAIN, _ENTRIES = 2, 3  # the last of the pairs that say it outright, and the pair of a matrix
_OTHERS = {
    "weight": [re.compile("(?:edge)?weights?"), re.compile("(?:edge)?(?:values?|val|gain|w)")],
    "type": [re.compile("type"), re.compile("directed")],
}
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # of a heading such as toAirport
_UNNAMED = "", "Unnamed: 0"


class Layout(NamedTuple):
    """The line where the edges start, and the column of each role."""

    first: int
    width: int
    columns: dict[str, int]
    is_named: bool = False  # by a header, a format or an option that leaves no doubt
    titles: Sequence[str] = ()  # over each column, if there is a header
    is_commented: bool = False  # whether that header is a comment

    @property
    def places(self) -> list[int]:
        """The columns of the source, the target and any weight."""
        return [self.columns[role] for role in ROLES if role in self.columns]

    @property
    def header(self) -> list[str]:
        """The words over the source and the target."""
        return [self.titles[at] for at in self.places[:2] if self.titles]

    @property
    def pair(self) -> int | None:
        """Which of the known pairs those words are."""
        words = list(map(_squeezed, self.header))
        fits = (all(map(re.Pattern.fullmatch, pair, words)) for pair in _PAIRS)
        return next((at for at, fit in enumerate(fits) if fit and words), None)

    @property
    def is_plain(self) -> bool:
        """Whether those words say outright where an edge comes from and goes to."""
        return self.pair is not None and self.pair <= _PLAIN

    @property
    def lists_entries(self) -> bool:
        """Whether the rows are the entries of a matrix."""
        return self.pair == _ENTRIES

    def option(self, *positions: int) -> Option:
        """Return the option that reads the given columns."""
        words = [self.titles[at] for at in positions if self.titles]
        is_clear = all(word and "," not in word and self.titles.count(word) == 1 for word in words)
        return Option("columns", words if words and is_clear else list(positions))


def layout_of(table: RawTable) -> Layout:
    """Find the edges under any title and header."""
    head = table.head
    for at, row in enumerate(head):
        titles = _over_columns(row, head[at + 1 :])
        if (columns := _headings(titles)) and all(_is_above(x, row, head[-1]) for x in head[:at]):
            layout = Layout(row.line + 1, _width(titles), columns, True, titles)
            if layout.is_plain or not _is_linked(row, head[at + 1 :]):
                return layout
    start = 0
    while start < len(head) - 1 and _is_heading(head[start], head[start + 1 :]):
        start += 1
    rows = head[start:]
    used = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell})
    first, width = rows[0].line, used[-1] + 1
    terms = _commented(table, used)
    if columns := _headings(terms):
        return Layout(first, width, columns, True, terms, is_commented=True)
    titles = _over_columns(head[start - 1], rows) if start else []
    fits = len(titles) >= width and _width(titles) <= max(len(row.cells) for row in rows)
    if not fits or sum(map(bool, titles)) < 2 or titles[0].endswith(":"):
        titles = []  # the row is a title
    elif titles[used[0]] in _UNNAMED and are_whole(rows, used[0]):
        used = used[1:]  # the row numbers of R and pandas
    columns = dict(zip((*ROLES, "surplus"), used, strict=False))
    if not titles and terms and misplaced([terms[at] for at in used[:2]]):
        return Layout(first, width, columns, titles=terms, is_commented=True)
    return Layout(first, width, columns, titles=titles)


def chosen_layout(table: RawTable, wanted: Sequence[str | int]) -> Layout:
    """Find the columns that the user has named, by their headings or else by their positions."""
    found, head = layout_of(table), table.head
    words = [word for word in wanted if isinstance(word, str)]
    layouts = [found]
    if not all(map(str.isdecimal, words)):
        over = ((row, _over_columns(row, head[at + 1 :], sure=True)) for at, row in enumerate(head))
        layouts += [Layout(row.line + 1, _width(titles), {}, True, titles) for row, titles in over]
        terms = _commented(table, range(found.width))
        layouts.append(found._replace(titles=terms, is_commented=True))
    for layout in layouts:
        folded = [title.casefold() for title in layout.titles]
        if all(word.casefold() in folded for word in words):
            for word in words:
                if folded.count(word.casefold()) > 1 and layout.titles.count(word) != 1:
                    raise ModelError(f"Several columns are named {word!r}. Give positions, from 0.")
            place = {word: at for at, word in [*enumerate(folded), *enumerate(layout.titles)]}
            at = [place.get(x, place[x.casefold()]) if isinstance(x, str) else x for x in wanted]
            break
    else:
        if unknown := [word for word in words if not word.isdecimal()]:
            titles = found.titles or head[0].cells
            unknown = [word for word in unknown if word not in titles] or unknown
            raise ModelError(f"There is no column {unknown[0]!r} among {listing(titles)}.")
        layout, at = found, list(map(int, wanted))
    if len(set(at)) < len(at) or not all(0 <= x < layout.width for x in at):
        raise ModelError(
            f"The columns must differ, and lie between 0 and {layout.width - 1}, unlike {at}."
        )
    columns = {"type": found.columns["type"]} if "type" in found.columns else {}
    return layout._replace(columns=columns | dict(zip(ROLES, at, strict=False)), is_named=True)


def misplaced(words: Sequence[str]) -> str | None:
    """Return what is wrong with two headings as those of a source and its target, if anything."""
    squeezed = list(map(_squeezed, words))
    first, second = ([_squeezed(x), *map(str.lower, _WORD.findall(x))] for x in [*words, ""][:2])
    for source, target in _PAIRS[: _ENTRIES + 2]:
        is_turned = any(map(target.fullmatch, first)) and any(map(source.fullmatch, second))
        if is_turned or target.fullmatch(first[0]) or any(map(source.fullmatch, squeezed[1:])):
            return "The target comes first"
    if any(is_weight(word) for word in squeezed if word != "w"):
        return "A weight stands where a node should"
    return None


def rivals(layout: Layout) -> list[str]:
    """Return the headings that could as well be the source, the target or the weight."""
    own = {_squeezed(layout.titles[at]) for at in layout.columns.values()}
    taken = [x for at, x in enumerate(layout.titles) if at not in layout.columns.values()]
    other = _headings(taken) or {}
    is_plain = bool(other) and Layout(0, 0, other, titles=taken).is_plain
    twins = [x for x in taken if _squeezed(x) in own]
    return twins or [taken[other[role]] for role in ROLES[:2] if is_plain]


def column(rows: Sequence[Row], at: int) -> list[str]:
    """Return one cell of each row, which is empty if the row is too short."""
    return ["".join(row.cells[at : at + 1]) for row in rows]


def counts_rows(rows: Sequence[Row], at: int, *, from_anywhere: bool = False) -> bool:
    """Whether a column is 0, 1, 2 and so on, or 1, 2, 3; or perhaps 101, 102, 103."""
    numbers = list(map(cells.whole, column(rows, at)))
    first = numbers[0] or 0
    return (from_anywhere or first in (0, 1)) and numbers == list(range(first, first + len(rows)))


def is_weight(word: str) -> bool:
    """Whether a heading says that its column holds weights."""
    return any(pattern.fullmatch(_squeezed(word)) for pattern in _OTHERS["weight"])


def _squeezed(cell: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", cell).lower()


def _headings(words: Sequence[str]) -> dict[str, int] | None:
    if any(map(cells.is_number, words[:100])):  # from a node "source" to a node "target"
        return None
    squeezed = [_squeezed(word) for word in words[:100]]

    def place(*patterns: re.Pattern[str]) -> int | None:
        return next((at for x in patterns for at, y in enumerate(squeezed) if x.fullmatch(y)), None)

    for source, target in _PAIRS:
        found = {"source": place(source), "target": place(target)}
        if None not in found.values():
            found |= {role: place(*patterns) for role, patterns in _OTHERS.items()}
            return {role: at for role, at in found.items() if at is not None}
    return None


def _commented(table: RawTable, used: Sequence[int]) -> list[str]:
    """Return the words of the last comment above the table, if there is one for each column."""
    terms = re.split(r"[\s,;|]+", "".join(table.preamble[-1:]).strip("#% \t"))
    if len(terms) != len(used):
        return []
    over = dict(zip(used, terms, strict=True))
    return [over.get(at, "") for at in range(used[-1] + 1)]


def _over_columns(row: Row, below: Sequence[Row], *, sure: bool = False) -> list[str]:
    """Return a row as headings. R's ``write.table`` puts none over the row numbers."""
    is_short = below and all(len(other.cells) == len(row.cells) + 1 for other in below)
    is_known = sure or row.cells[:2] in (["V1", "V2"], ["X1", "X2"]) or _headings(row.cells)
    has_numbers = are_whole(below, 0) and len(set(column(below, 0))) == len(below)
    return ["", *row.cells] if is_short and is_known and has_numbers else row.cells


def _width(titles: Sequence[str]) -> int:
    return max(at for at, title in enumerate(titles) if title) + 1


def are_whole(rows: Sequence[Row], at: int) -> bool:
    """Whether a column is whole numbers."""
    return None not in map(cells.whole, column(rows, at))


def _is_linked(row: Row, below: Sequence[Row]) -> bool:
    """Whether two words, such as "start" and "end", are an edge that shares a node with another."""
    return len(row.filled) == 2 and any(len({*row.filled} & {*x.filled}) == 1 for x in below)


def _is_above(row: Row, header: Row, last: Row) -> bool:
    """Whether a row over a header is no edge: it is short, reads like "Date:", or is all words."""
    if len(row.filled) != len(header.filled) or row.filled[0].endswith(":"):
        return True
    return any(map(cells.is_number, last.cells)) and not any(map(cells.is_number, row.cells))


def _is_heading(row: Row, below: list[Row]) -> bool:
    """Whether a leading row is a title or a header, because it cannot be an edge like the rest."""
    filled, last = row.filled, below[-1].filled
    if row.cells[0] in _UNNAMED and are_whole(below, 0) and len(row.cells) == len(last):
        words = row.cells[1:]
        return all(map(cells.is_text, words)) or words == list(map(str, range(len(words))))
    if not cells.is_text(filled[0]):
        return False
    if len(filled) == 1 and " " in filled[0]:
        return True
    may_be_header = len(filled) > 2 or misplaced(filled)
    if may_be_header and len(filled) == len(last) and all(map(cells.is_text, filled)):
        columns = zip(*(other.filled for other in below), strict=False)
        return any(all(map(cells.is_number, values)) for values in columns)
    edges = [other.filled for other in below if not cells.is_text(other.filled[0])]
    is_numbered = len(edges) > len(below) / 2 and all(map(cells.is_number, last))
    if _over_columns(row, below) != row.cells:
        return True
    return is_numbered and (len(filled) != len(last) or cells.is_text(filled[1 % len(filled)]))
