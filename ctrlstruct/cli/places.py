"""Places and links as text: in the words of a flag, or in a table."""

import os
import re
import unicodedata
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.files import cells, guards
from ctrlstruct.files.cells import INTEGER
from ctrlstruct.files.guards import listing, quoted
from ctrlstruct.files.source import ZIP, normal, unpack
from ctrlstruct.files.tables import workbook
from ctrlstruct.files.tables.rows import RawTable, Row, TextTable
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.support.arrays import Floats, Ints, Mask
from ctrlstruct.support.errors import ModelError

_KEYS = "state", "node", "name", "candidate", "actuator", "sensor", "input", "output"
_MEANINGS = {x: x for x in ("cost", "lag", "group", *"xyz")} | {"price": "cost", "dynamic": "lag"}
_INFINITE = ("inf", "+inf", "infinity", "∞")
_UNIT = re.compile(r"\(.*\)|\[.*\]")


class Spellings:
    """Finds a state by the text that reports show. A number is a position only without names."""

    def __init__(self, names: Names) -> None:
        self.names = names

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, state in enumerate(self.names.take()):
            positions.setdefault(normal(str(state)), []).append(position)
        return positions

    def __contains__(self, word: str) -> bool:
        if self.names.are_positions:
            return bool(INTEGER.fullmatch(word))
        return normal(word) in self._positions

    def locate(self, word: str) -> int:
        """Return the position of the one state that is written so."""
        if self.names.are_positions:
            if word not in self:
                raise ModelError(
                    f"Unknown {self.names.noun} {quoted(word)}: this model's {self.names.noun}s "
                    "have no names, only positions from 0."
                )
            return self.names.locate(int(word))
        if word not in self:  # the error suggests near ones
            return replace(self.names, labels=tuple(self._positions), keyed=True).locate(word)
        first, *others = self._positions[normal(word)]
        if others:
            raise ModelError(
                f"{quoted(word)} is ambiguous: several {self.names.noun}s are written so."
            )
        return first

    def name(self, word: str) -> Any:
        """Return the name that is written so."""
        return self.names.take(np.array([self.locate(word)]))[0]

    def listed(self, *arguments: str) -> list[Any]:
        """Return, in their own order, the names in arguments that each are one, or several."""
        chosen: set[int] = set()
        for argument in arguments:
            words = [word.strip() for word in argument.split(",")]
            if argument in self and len(words) > 1 and all(word in self for word in words):
                raise ModelError(f"{quoted(argument)} is ambiguous: it is one name and several.")
            chosen.update(map(self.locate, [argument] if argument in self else words))
        return list(self.names.take(np.array(sorted(chosen), dtype=np.intp)))

    def mask(self, *arguments: str) -> Mask:
        """Return the places that those names stand for."""
        return self.names.mask(self.listed(*arguments))


def read_costs(
    path: str | os.PathLike[str], states: Spellings, encoding: str | None, unlisted: float = 1
) -> Floats:
    """Read rows of a place and its price, or one price for each place."""
    with guards.reading(path):
        table = _table(Path(path), states, encoding)
        rows = _cost_rows(table, states)
        row_of = _rows_by_name(table, rows, 0 if len(rows[0].cells) > 1 else None, states)
        values = np.append(_column(table, rows, -1, _cost), unlisted)[row_of]
        named = np.flatnonzero(row_of >= 0)
        places, sources = states.names.implied(named, values[named].tolist())
        values[places] = values[named[sources]]
        return values


def read_array(path: str, names: Spellings, encoding: str | None) -> Floats | None:
    """Read a column or a square of bare numbers. Return None for any other table."""
    with guards.reading(path):
        table = _table(Path(path), names, encoding)
        rows = list(table.filled_rows())
        is_bare = all(cells.is_number(cell) for row in rows for cell in row.cells)
        is_shaped = {len(row.cells) for row in rows} in ({1}, {len(rows)})
        if names.names.keyed or not (is_bare and is_shaped):  # a graph's nodes have no set order
            return None
        array = np.array([_column(table, rows, at, _real) for at in range(len(rows[0].cells))]).T
        if array.shape != (2, 2) or not all(row.cells[0] in names for row in rows):
            return array
        if array[0, 0] and array[0, 1] == array[1, 0]:
            guards.say("Each row is read as a place and its weight. Save a matrix as .npy.")
        return None


class PlaceTable(NamedTuple):
    """What a table says of each candidate or state. A column that it lacks is None."""

    costs: Floats | None  # NaN for those that are not listed
    positions: Floats | None  # the same
    dynamics: dict[Hashable, Any]  # of those that have any
    labels: list[tuple[str, NDArray[np.object_]]]  # every other column, after its heading

    def groups(self, word: str, offer: Spellings) -> dict[str, Mask]:
        """Return each group under a heading, or the group with that label, or those so named.

        If nothing is written just as `word` is, case, spaces and a heading's unit are ignored.
        """
        found = self._matches(word, exactly=True)
        if word in offer or all(name.strip() in offer for name in word.split(",")):
            group = offer.mask(word)
            found.append({offer.names.listing(np.flatnonzero(group)): group})
        found = found or self._matches(word, exactly=False)
        noun = offer.names.noun
        if not found:
            groups = dict.fromkeys(x for _, column in self.labels for x in column if x)
            headings = listing([heading for heading, _ in self.labels])
            known = f" The groups are {listing(groups)}, under {headings}." if groups else ""
            raise ModelError(f"{quoted(word)} is neither a group nor a list of {noun}s.{known}")
        if not all(np.array_equal([*found[0].values()], [*other.values()]) for other in found[1:]):
            raise ModelError(
                f"{quoted(word)} is ambiguous: several groups, headings or {noun}s have that name. "
                "Rename the group in the table."
            )
        return found[0]

    def _matches(self, word: str, *, exactly: bool) -> list[dict[str, Mask]]:
        """Return the groups that a word names in each column that has it."""
        spell = str if exactly else _folded
        found = []
        for heading, column in self.labels:
            labels = [label for label in dict.fromkeys(column) if label]
            forms = [heading] if exactly else [heading, _UNIT.sub("", heading)]
            is_heading = spell(word) in map(spell, forms)
            named = [label for label in labels if is_heading or spell(label) == spell(word)]
            if is_heading or named:
                _refuse_misspelt(labels)
                found.append({label: column == label for label in named})
        return found


def read_places(path: str, offer: Spellings, encoding: str | None) -> PlaceTable:
    """Read a header and a row for each candidate: its name, and its cost, lag, x, y, z or groups.

    Without names, the rows are in order. A velocity that has no row shares its coordinate's.
    """
    with guards.reading(path):
        table = _table(Path(path), offer, encoding)
        header, rows = _under_header(table, "candidate, price, group, x, y")
        meanings = list(map(_meaning, header.cells))
        first = min(row.cells.index(row.filled[0]) for row in rows)  # past any margin
        key = meanings.index("name") if "name" in meanings else None if meanings[first] else first
        row_of = _rows_by_name(table, rows, key, offer)
        if pairs := offer.names.coordinates:
            is_shared = row_of[pairs.velocities] < 0
            row_of[pairs.velocities[is_shared]] = row_of[pairs.states[is_shared]]
        found = {
            x: np.append(_column(table, rows, at, _cost if x == "cost" else _real), np.nan)[row_of]
            for at, x in enumerate(meanings)
            if x in ("cost", *"xyz")
        }
        axes = [found[x] for x in "xyz" if x in found]
        labels = [
            (heading, np.array([*(row.cells[at] for row in rows), ""], object)[row_of])
            for at, heading in enumerate(header.cells)
            if meanings[at] in ("", "group", "name") and at != key
        ]
        dynamics = {}
        if "lag" in meanings:
            heading = header.cells[meanings.index("lag")]
            if re.search(r"[(\[] *(m|u|µ|μ|n|milli|micro)s", heading.lower()):
                advice = "Give the lags in the model's unit of time, and head the column lag."
                raise table.error(header.line, f"{quoted(heading)} is not converted. {advice}")
            systems = [*_column(table, rows, meanings.index("lag"), cache(read_system)), None]
            listed = zip(offer.names.take(), row_of.tolist(), strict=True)
            dynamics = {name: systems[row] for name, row in listed if systems[row] is not None}
        positions = np.column_stack(axes) if axes else None
        return PlaceTable(found.get("cost"), positions, dynamics, labels)


def listed_links(words: list[str], model: Model, encoding: str | None) -> list[tuple[str, str]]:
    """Read words that are each a file, or SENSOR=ACTUATOR with commas between several."""
    sensors, actuators = _ends(model)
    links = []
    for word in words:
        if os.path.isfile(word):
            links += read_links(word, model, encoding, priced=False)
            continue
        for link in word.split(",") if word.count("=") > 1 else [word]:
            sensor, _, actuator = map(str.strip, link.partition("="))
            if not actuator:
                raise ModelError(f"{quoted(link)} is neither a file nor SENSOR=ACTUATOR.")
            links.append((sensors.name(sensor), actuators.name(actuator)))
    return links


def read_links(path: str, model: Model, encoding: str | None, *, priced: bool) -> Any:
    """Read a header and a row for each link, or a bare matrix. Return the pairs, or each price."""
    sensors, actuators = _ends(model)
    with guards.reading(path):
        table = _table(Path(path), sensors, encoding)
        rows = list(table.filled_rows())
        if rows and all(cells.is_number(cell) for row in rows for cell in row.cells):
            entries = _link_entries(table, rows, model)
            return entries if priced else [link for link, entry in entries.items() if entry]
        header, rows = _under_header(table, "sensor, actuator")
        headings = ["price" if _meaning(x) == "cost" else _folded(x) for x in header.cells]

        def column(heading: str, read: Callable[[str], Any]) -> list[Any]:
            if heading not in headings:
                raise table.error(header.line, f"It needs a column {heading}.")
            return _column(table, rows, headings.index(heading), read)

        ends = column("sensor", sensors.name), column("actuator", actuators.name)
        links = list(zip(*ends, strict=True))
        if len(set(links)) < len(links):
            raise ModelError("A link is listed twice.")
        return dict(zip(links, column("price", _cost), strict=True)) if priced else links


def read_system(word: str) -> Any:
    """Read the time constant of a lag, where 0 is none, or the coefficients ``NUM/DEN`` in s."""
    import control

    if "/" not in word:
        if (lag := _real(word or "0", "A lag")) < 0:
            raise ModelError(f"A lag must be 0 or more, not {quoted(word)}.")
        return control.tf(1, [lag, 1]) if lag else None
    numerator, _, denominator = (part.split(",") for part in word.partition("/"))
    if len(denominator) < 2:
        raise ModelError(f"{quoted(word)} has no poles. For 1/(2s + 1), write 1/2,1 or just 2.")
    return control.tf(
        *([_real(x.strip(), "A coefficient") for x in part] for part in (numerator, denominator))
    )


def _link_entries(table: RawTable, rows: list[Row], model: Model) -> dict[tuple[str, str], float]:
    """Read a matrix of actuators by sensors."""
    actuators = [name for name in model.inputs if name not in model.disturbances]
    sensors = [name for name in model.outputs if name not in model.performance]
    if [len(row.cells) for row in rows] != [len(sensors)] * len(actuators):
        raise ModelError(
            f"A matrix must be {len(actuators)} by {len(sensors)}, with a row for each actuator "
            "and a column for each sensor. A list of links needs the header sensor, actuator."
        )
    return {
        (sensor, actuator): entry
        for at, sensor in enumerate(sensors)
        for actuator, entry in zip(actuators, _column(table, rows, at, _cost), strict=True)
    }


def _ends(model: Model) -> tuple[Spellings, Spellings]:
    sensors = Spellings(Names(model.outputs, noun="sensor"))
    return sensors, Spellings(Names(model.inputs, noun="actuator"))


def _meaning(heading: str) -> str:
    """Return what a column of places holds, or nothing. A unit in brackets does not matter."""
    word = _UNIT.sub("", heading).strip().lower().removesuffix("s")
    return "name" if word in _KEYS else _MEANINGS.get(word, "")


def _under_header(table: RawTable, example: str) -> tuple[Row, list[Row]]:
    """Return the first row with a known heading, and the rows under it, filled to its width."""
    rows = list(table.filled_rows())
    start = next((k for k, row in enumerate(rows) if any(map(_meaning, row.cells))), len(rows))
    if len(rows) < start + 2:
        raise ModelError(f"It needs rows under a header, such as {example}.")
    header, *rows = rows[start:]
    meanings, width = list(map(_meaning, header.cells)), len(header.cells)
    for row in rows:
        if len(row.cells) < len(header.filled) or any(row.cells[width:]):
            raise table.ragged(row, width)
        row.cells.extend([""] * (width - len(row.cells)))
    for twice in [x for x in ("cost", "lag", *"xyz") if meanings.count(x) > 1][:1]:
        raise table.error(header.line, f"Several columns could be the {twice}.")
    return header, rows


def _rows_by_name(table: RawTable, rows: list[Row], key: int | None, offer: Spellings) -> Ints:
    """Return the row of each place, or -1."""
    names = offer.names
    row_of = np.full(len(names), -1)
    if key is None:
        if names.keyed or (order := names.in_order(len(rows))) is None:
            raise ModelError(
                f"Rows without names need a matrix, and one row for each of its {len(names):,} "
                f"{names.noun}s. Otherwise, start each row with its {names.noun}."
            )
        row_of[order[0]] = order[1]
        return row_of
    for at, row in enumerate(rows):
        with guards.within(f"{table.unit} {row.line}"):
            if row_of[place := offer.locate(row.cells[key])] >= 0:
                raise ModelError(f"The {names.noun} {names.text(place)} is listed twice.")
        row_of[place] = at
    named = np.flatnonzero(row_of >= 0)
    pairs = names.coordinates
    if pairs and names.are_positions and np.array_equal(named, range(1, len(pairs.states) + 1)):
        raise ModelError("The rows are numbered from 1, but positions count from 0.")
    return row_of


def _column(table: RawTable, rows: list[Row], at: int, read: Callable[[str], Any]) -> list[Any]:
    line_of = {row.cells[at]: row.line for row in rows}
    table.check_decimal_marks(line_of, line_of.__getitem__)
    values = []
    for row in rows:
        with guards.within(f"{table.unit} {row.line}"):
            values.append(read(row.cells[at]))
    return values


def _real(cell: str, subject: str = "A number") -> float:
    if isinstance(number := cells.number(cell), complex):
        raise ModelError(f"{subject} must be real, not {quoted(cell)}.")
    return number


def _table(path: Path, states: Spellings, encoding: str | None) -> RawTable:
    """Read text or one sheet. A row that starts with a state's name is never a comment."""
    source = unpack(path)
    table: RawTable
    if source.data.startswith(ZIP):
        sheets, likely = workbook.read_sheets(source.data)
        if len(likely) != 1:
            raise ModelError(f"The table must be on one sheet, but {len(likely)} could hold it.")
        table = sheets[likely[0]]
    else:
        table = TextTable(source.decoded(encoding).text)
    return table.keeping(lambda row: len(row.filled) > 1 and row.filled[0] in states)


def _cost_rows(table: RawTable, states: Spellings) -> list[Row]:
    """Return the rows under any title and header, cut to the state and the cost."""
    rows = list(table.filled_rows())
    header = None
    while rows and _is_heading(rows[0], states):
        header = rows.pop(0)
    if not rows:
        raise ModelError("There are no prices.")
    used = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell})
    words = [cell.lower() for cell in header.cells] if header else []
    named = [at for at, word in enumerate(words) if word.startswith("cost") and at in used]
    keys = [at for at, word in enumerate(words) if word.startswith(_KEYS)]
    if len(named) == 1 and (keys or len(used) == 2):
        used = [(keys or [at for at in used if at != named[0]])[0], named[0]]
    if len(used) > 2:
        raise table.error(
            rows[0].line, "A row has a state and its price, or the header state, cost."
        )
    for row in rows:
        if len(row.cells) <= max(used):
            raise table.ragged(row, max(used) + 1)
    return [Row(row.line, [row.cells[at] for at in used]) for row in rows]


def _is_heading(row: Row, states: Spellings) -> bool:
    filled = row.filled
    if any(cell.lower() in ("cost", "costs") for cell in filled[1:]):
        return True
    if filled[-1] in cells.MISSING or filled[-1].lower() in _INFINITE:
        return False
    return not any(cell in states or cells.is_number(cell) for cell in filled)


def _cost(cell: str) -> float:
    cost = np.inf if cell.lower() in _INFINITE else cells.number(cell)
    if isinstance(cost, complex) or cost < 0:
        raise ModelError(f"A price must be 0 or more, not {quoted(cell)}; inf forbids the state.")
    return cost


def _refuse_misspelt(labels: list[str]) -> None:
    """Refuse "West" beside "west", which would silently leave a place out of its group."""
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(_folded(label), label)) != label:
            raise ModelError(
                f"The groups {quoted(other)} and {quoted(label)} differ only in spelling. Write "
                "them the same way, or rename one."
            )


def _folded(text: str) -> str:
    """Return a label without its case, its spaces and any full stop."""
    return re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", text).casefold())
