"""Read Pajek networks, whose ids in practice may start at 0, have gaps or be names."""

import re
from typing import NamedTuple

from ctrlstruct.files import cells, doubts, guards
from ctrlstruct.files.guards import at_line, quoted
from ctrlstruct.files.networks.assembly import ALL_TIMES, INTEGER, Network
from ctrlstruct.files.request import Parts, Request
from ctrlstruct.support.errors import ModelError

_WORD = re.compile(r'"((?:\\"(?=.*")|[^"])*)"|(\S+)')
_RELATION = re.compile(r"\d+:")  # before an edge; a section has ":1" instead
_TIMES = re.compile(r"\[[\d*]")  # at which an edge is there
_OTHER_OBJECTS = "*partition", "*vector", "*permutation", "*cluster", "*hierarchy"


class _Line(NamedTuple):
    line: int
    cells: list[str]


class _Section(NamedTuple):
    heading: _Line
    rows: list[_Line]

    @property
    def name(self) -> str:
        return self.heading.cells[0].lower()

    @property
    def declared(self) -> int | None:
        """The number of entries that the heading announces, if it does."""
        size = "".join(self.heading.cells[1:2])
        return int(size) if INTEGER.fullmatch(size) and int(size) >= 0 else None


def read(text: str, request: Request) -> Parts:
    """Read the one network of a Pajek file."""
    sections = _of_the_network(_sections(text))
    if not sections or sections[0].name != "*vertices":
        raise ModelError("A Pajek file must start with *Vertices.")
    vertices, *links = sections
    network = _nodes(vertices)
    if not links:
        last = (vertices.rows or [vertices.heading])[-1]
        raise at_line(last.line, "The file ends before *Arcs or *Edges, so it may be truncated.")
    for section in links:
        if section.name in ("*arcs", "*edges"):
            _add_pairs(network, section)
        elif section.name in ("*arcslist", "*edgeslist"):
            for line, (source, *targets) in section.rows:
                for target in targets:
                    network.add_edge(line, source, target, None, section.name == "*arcslist")
        elif section.name == "*matrix":
            _add_matrix(network, section, vertices.heading)
        else:
            heading = quoted(section.heading.cells[0])
            raise at_line(section.heading.line, f"{heading} is not part of a single network.")
    rows = [row.cells for link in links for row in link.rows]
    relations = {x[1:] for link in links for x in link.heading.cells[1:2] if x.startswith(":")}
    relations |= {row[0][:-1] for row in rows if _RELATION.fullmatch(row[0])}
    if len(relations) > 1:
        doubts.say(f"The file has {len(relations)} relations, which are read as one network.")
    if "[" in text and any(_TIMES.match(word) for row in rows for word in row[2:4]):
        doubts.say(ALL_TIMES)
    return network.parts(request.directed)


def _of_the_network(sections: list[_Section]) -> list[_Section]:
    """Leave out descriptions, and the partitions and vectors that a project file adds."""
    kept, is_other = [], False
    for section in sections:
        if section.name in (*_OTHER_OBJECTS, "*network"):
            is_other = section.name != "*network"
        elif section.name != "*description" and not (is_other and section.name == "*vertices"):
            kept.append(section)
    return kept


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if not line or line[0] in "%#":
            continue
        words = [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
        if line[0] == "*":
            sections.append(_Section(_Line(number, words), []))
        elif sections:
            sections[-1].rows.append(_Line(number, words))
        elif all(map(cells.is_number, words)):  # anything else is a title
            raise at_line(number, "A Pajek file must start with *Vertices.")
    return sections


def _nodes(section: _Section) -> Network:
    line, n = section.heading.line, section.declared
    if n is None:
        raise at_line(line, "*Vertices must be followed by their number.")
    with guards.within(f"line {line}"):
        guards.check_states(n)
    network = Network()
    for row in section.rows:
        network.add_node(row.line, row.cells[0], "".join(row.cells[1:2]))
    if len(network) > n:
        raise at_line(line, f"{n:,} nodes are declared, but {len(network):,} are listed.")
    if len(network) < n:
        network.number_nodes(line, n)
    return network


def _add_pairs(network: Network, section: _Section) -> None:
    if len(section.rows) < (section.declared or 0):
        raise at_line(
            section.heading.line,
            f"{section.declared:,} edges are declared, but only {len(section.rows):,} follow.",
        )
    for line, words in section.rows:
        words = words[1:] if _RELATION.fullmatch(words[0]) else words
        source, target, weight = [*words, None, None, None][:3]
        # Drawing options such as "c Blue" may stand where the weight would.
        if weight and len(words) > 3 and re.fullmatch("[a-z]{1,4}[12]?(?<!nan|inf)", weight):
            weight = None
        if weight and _TIMES.match(weight):
            weight = None
        network.add_edge(line, source, target, weight, section.name == "*arcs")


def _add_matrix(network: Network, section: _Section, vertices: _Line) -> None:
    """Add an adjacency matrix, in which the row is the source.

    With two modes, the rows are the nodes of the first, the columns are the others, and the
    entries are undirected edges.
    """
    keys, entries = network.keys, [(line, word) for line, words in section.rows for word in words]
    mode = "".join(vertices.cells[2:3])
    first = int(mode) if INTEGER.fullmatch(mode) and len(entries) != len(keys) ** 2 else 0
    rows, columns = (keys[:first], keys[first:]) if 0 < first < len(keys) else (keys, keys)
    if len(entries) != (size := len(rows) * len(columns)):
        raise at_line(
            section.heading.line, f"*Matrix needs {size:,} entries, but has {len(entries):,}."
        )
    for at, (line, word) in enumerate(entries):
        if word != "0" and not cells.is_zero(word):
            row, column = divmod(at, len(columns))
            network.add_edge(line, rows[row], columns[column], word, rows is columns)
