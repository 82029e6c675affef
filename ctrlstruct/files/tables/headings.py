"""Where the edges of a table start, and which column is which."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ctrlstruct.files import cells
from ctrlstruct.files.guards import ask, listing, quoted, say
from ctrlstruct.files.record import Request
from ctrlstruct.files.tables.rows import RawTable, Row
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import ModelError

COLUMNS = "source", "target", "weight"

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

_FAILED_NUMBER = re.compile(r"(?is)|.*\d|[+-]?inf(?:inity)?|#.*[!?]")  # and so no heading
_UNIT = re.compile(r"[-–]?|\[.*\]|\(.*\)")
_NO_WEIGHT = re.compile(r"(?i:time(?:_?stamp)?|date|year|key|label|(?:^|[ _])id)$|[a-z]I[dD]$")
_MATRIX = re.compile("mat(?:rix)?(?:[ _]?(?:name|id))?", re.IGNORECASE)
_NAME_THEM = "Give the headings or positions of the source, the target and any weight, with"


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
        return [self.columns[role] for role in COLUMNS if role in self.columns]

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
            # Two words, such as "start" and "end", are an edge if another shares a node with it.
            is_linked = any(len({*row.filled} & {*x.filled}) == 1 for x in head[at + 1 :])
            if layout.is_plain or len(row.filled) != 2 or not is_linked:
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
    elif titles[used[0]] in _UNNAMED and _are_whole(rows, used[0]):
        used = used[1:]  # the row numbers of R and pandas
    columns = dict(zip((*COLUMNS, "surplus"), used, strict=False))
    if not titles and terms and _misplaced([terms[at] for at in used[:2]]):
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
    return layout._replace(columns=columns | dict(zip(COLUMNS, at, strict=False)), is_named=True)


def _misplaced(words: Sequence[str]) -> str | None:
    """Return what is wrong with two headings as those of a source and its target, if anything."""
    squeezed = list(map(_squeezed, words))
    first, second = ([_squeezed(x), *map(str.lower, _WORD.findall(x))] for x in [*words, ""][:2])
    for source, target in _PAIRS[: _ENTRIES + 2]:
        is_turned = any(map(target.fullmatch, first)) and any(map(source.fullmatch, second))
        if is_turned or target.fullmatch(first[0]) or any(map(source.fullmatch, squeezed[1:])):
            return "The target comes first"
    if any(_names_weights(word) for word in squeezed if word != "w"):
        return "A weight stands where a node should"
    return None


def _rivals(layout: Layout) -> list[str]:
    """Return the headings that could as well be the source, the target or the weight."""
    own = {_squeezed(layout.titles[at]) for at in layout.columns.values()}
    taken = [x for at, x in enumerate(layout.titles) if at not in layout.columns.values()]
    other = _headings(taken) or {}
    is_plain = bool(other) and Layout(0, 0, other, titles=taken).is_plain
    twins = [x for x in taken if _squeezed(x) in own]
    return twins or [taken[other[role]] for role in COLUMNS[:2] if is_plain]


def column(rows: Sequence[Row], at: int) -> list[str]:
    """Return one cell of each row, which is empty if the row is too short."""
    return ["".join(row.cells[at : at + 1]) for row in rows]


def _counts_rows(rows: Sequence[Row], at: int, *, from_anywhere: bool = False) -> bool:
    """Whether a column is 0, 1, 2 and so on, or 1, 2, 3; or perhaps 101, 102, 103."""
    numbers = list(map(cells.whole, column(rows, at)))
    first = numbers[0] or 0
    return (from_anywhere or first in (0, 1)) and numbers == list(range(first, first + len(rows)))


def _names_weights(word: str) -> bool:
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
    has_numbers = _are_whole(below, 0) and len(set(column(below, 0))) == len(below)
    return ["", *row.cells] if is_short and is_known and has_numbers else row.cells


def _width(titles: Sequence[str]) -> int:
    return max(at for at, title in enumerate(titles) if title) + 1


def _are_whole(rows: Sequence[Row], at: int) -> bool:
    """Whether a column is whole numbers."""
    return None not in map(cells.whole, column(rows, at))


def _is_above(row: Row, header: Row, last: Row) -> bool:
    """Whether a row over a header is no edge: it is short, reads like "Date:", or is all words."""
    if len(row.filled) != len(header.filled) or row.filled[0].endswith(":"):
        return True
    return any(map(cells.is_number, last.cells)) and not any(map(cells.is_number, row.cells))


def _is_heading(row: Row, below: list[Row]) -> bool:
    """Whether a leading row is a title or a header, because it cannot be an edge like the rest."""
    filled, last = row.filled, below[-1].filled
    if row.cells[0] in _UNNAMED and _are_whole(below, 0) and len(row.cells) == len(last):
        words = row.cells[1:]
        return all(map(cells.is_text, words)) or words == list(map(str, range(len(words))))
    if not cells.is_text(filled[0]):
        return False
    if len(filled) == 1 and " " in filled[0]:
        return True
    may_be_header = len(filled) > 2 or _misplaced(filled)
    if may_be_header and len(filled) == len(last) and all(map(cells.is_text, filled)):
        columns = zip(*(other.filled for other in below), strict=False)
        return any(all(map(cells.is_number, values)) for values in columns)
    edges = [other.filled for other in below if not cells.is_text(other.filled[0])]
    is_numbered = len(edges) > len(below) / 2 and all(map(cells.is_number, last))
    if _over_columns(row, below) != row.cells:
        return True
    return is_numbered and (len(filled) != len(last) or cells.is_text(filled[1 % len(filled)]))


def settled(table: RawTable, layout: Layout, request: Request) -> Layout:
    """Check the columns. If their meaning is in doubt, warn or ask for an option."""
    rows = [row for row in table.head if row.line >= layout.first]
    if "target" not in layout.columns or "surplus" in layout.columns:
        row = next((row for row in table.head if len(row.filled) > 3), table.head[0])
        raise _unclear(table, row.line, "An edge has a source, a target and perhaps a weight.")
    if not rows:
        return layout
    if layout.titles:
        _refuse_gaps(table, layout, rows, request)
    if request.columns is not None:
        return layout
    if any(row.line < layout.first and ["", *row.cells] == layout.titles for row in table.head):
        choice = "The header is one cell short, so the first column is taken for row numbers."
        say(choice, "If it holds the sources, use", Option("columns", [0, 1, 2]))
    if layout.lists_entries:
        _check_one_matrix(layout, rows)
    if layout.is_named:
        return _with_weight(layout, rows) if layout.titles else layout
    if layout.titles and (cause := _misplaced(layout.header)):
        raise _unclear(table, max(layout.first - 1, 1), f"{cause}.")
    if "weight" in layout.columns:
        _check_third(table, layout, rows, request)
    if layout.titles:
        taken = zip(COLUMNS, layout.places, strict=False)
        words = [f"{quoted(layout.titles[at])} as the {role}" for role, at in taken]
        say(
            f"The header is not a known one. It is read with {', '.join(words[:-1])} and "
            f"{words[-1]}.",
            "To confirm or change that, name them in this order, as in",
            layout.option(*layout.places),
        )
    return layout


def _unclear(table: RawTable, line: int, cause: str) -> ModelError:
    """Return the error for a table whose source and target cannot be told."""
    return ask(f"{table.unit} {line}: " + cause, _NAME_THEM, Option("columns"))


def _refuse_gaps(table: RawTable, layout: Layout, rows: list[Row], request: Request) -> None:
    """Name an empty column and a second row of the header, rather than their symptoms."""
    places = layout.places
    alone = "To read the edges alone, use", layout.option(*places[:2])
    for at in places if layout.is_named else range(layout.width):
        if layout.titles[at] and not any(column(rows, at)):
            cause = f"The column {quoted(layout.titles[at])} is empty."
            if at == layout.columns.get("weight"):
                raise ask(cause, *alone)
            raise _unclear(table, rows[0].line, cause)
    if layout.is_named and places[2:] and not any(map(cells.is_number, column(rows, places[2]))):
        cause = f"{table.unit} {rows[0].line}: The weights in {quoted(layout.titles[places[2]])}"
        raise ask(f"{cause} are not numbers.", *alone)
    first, *others = rows
    if not others or len(first.cells) < layout.width or any(map(cells.is_number, first.cells)):
        return
    words = [first.cells[at] for at in places]
    numeric = [at for at in places if all(map(cells.is_number, column(others, at)))]
    is_word = words[-1] not in cells.MISSING and not _FAILED_NUMBER.fullmatch(words[-1])
    is_impossible = layout.columns.get("weight") in numeric and is_word
    is_unlikely = all(map(_UNIT.fullmatch, words[:2])) or numeric[:2] == places[:2]
    if is_impossible or (is_unlikely and request.kind is None):
        raise table.error(
            first.line,
            "This looks like a second row of the header, such as one of units. Delete it, since "
            "a header has one row.",
        )


def _check_one_matrix(layout: Layout, rows: list[Row]) -> None:
    """Ask about a further column that may sort the entries into several matrices."""
    for at in sorted(set(range(layout.width)) - set(layout.columns.values())):
        words = set(column(rows, at))
        if _MATRIX.fullmatch(layout.titles[at]) or (len(words) > 1 and words <= set("ABCDEKM")):
            raise ask(
                f"The column {quoted(layout.titles[at])} may tell several matrices apart, but a "
                "table holds only one. Put the entries of B in a second file.",
                "If all of them are those of A, use",
                layout.option(*layout.places),
            )


def _with_weight(layout: Layout, rows: list[Row]) -> Layout:
    """Tell of the columns that a known header passes over, and that may belong to the model."""
    ends = layout.places[:2]
    if others := _rivals(layout):
        taken = listing([layout.titles[at] for at in layout.places])
        choice = f"{taken} are read, and not {listing(others)}."
        say(choice, "To choose, name them, as in", layout.option(*layout.places))
    spare = [at for at in range(layout.width) if at not in layout.columns.values()]
    spare = [at for at in spare if all(map(cells.is_number, column(rows, at)))]
    spare = [at for at in spare if layout.titles[at] and not _counts_rows(rows, at)]
    spare = [at for at in spare if not _NO_WEIGHT.search(layout.titles[at])]
    spare.sort(key=lambda at: any(map(cells.is_zero, column(rows, at))))  # zeros would drop edges
    if "weight" in layout.columns or not spare or others:
        return layout
    name = quoted(layout.titles[spare[0]])
    if layout.lists_entries and len(spare) == 1:
        return layout._replace(columns=layout.columns | {"weight": spare[0]})
    if spare == [2] and layout.width == 3 and not layout.is_plain:
        say(f"{name} is read as the weight.", "To leave it out, use", layout.option(*ends))
        return layout._replace(columns=layout.columns | {"weight": 2})
    say(
        f"The edges have no weights, since {listing([layout.titles[at] for at in spare])} may be "
        "something else.",
        "To read a column as the weight, in which 0 is no edge, name it last, as in",
        layout.option(*ends, spare[0]),
    )
    return layout


def _check_third(table: RawTable, layout: Layout, rows: list[Row], request: Request) -> None:
    """Ask where the last of three columns may hold the targets."""
    places = layout.places
    first, second, third = (column(rows, at) for at in places)
    is_text = all(map(cells.is_text, third)) and not cells.MISSING.issuperset(third)
    counts = _counts_rows(rows, places[0], from_anywhere=bool(layout.titles and rows[3:]))
    is_chain = second[:-1] == first[1:] and third[:-1] != second[1:]
    is_weight = _names_weights(layout.titles[places[2]]) if layout.titles else False
    may_be_nodes = _are_whole(rows, places[2]) and (
        layout.titles or (len(set(third)) > 1 and not is_chain)
    )
    if len(rows) > 1 and counts and not is_weight and (is_text or may_be_nodes):
        doubt, rest = "The first column may only count the rows.", layout.option(*places[1:])
        if request.kind == "edges" and not layout.titles and not is_text:
            say(f"{doubt} It is read as the source.", "Otherwise, use", rest)
            return
        other = (
            "" if is_text else Text(" If it holds the sources, use ", layout.option(*places), ".")
        )
        raise table.error(rows[0].line, Text(doubt, " If so, use ", rest, ".", other))
    if is_text:
        cause = "The third column holds no weights. If this is Cytoscape's SIF, call the file .sif."
        raise _unclear(table, rows[0].line, cause)
