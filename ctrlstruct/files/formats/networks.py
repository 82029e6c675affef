"""Read the files that declare a network: GML, Pajek, Cytoscape's SIF, GraphML and GEXF.

Unlike networkx, this takes the repeated edges, repeated labels and mixed directions of real files.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from ctrlstruct.files import cells, guards
from ctrlstruct.files.cells import COMMENTS, INTEGER
from ctrlstruct.files.guards import ask, at_line, quoted, say
from ctrlstruct.files.network import ALL_TIMES, BOTH_WAYS, ONE_WAY, Network, are_numbers
from ctrlstruct.files.record import Contents, Format, Request
from ctrlstruct.files.source import Source
from ctrlstruct.files.tables import delimited
from ctrlstruct.files.tables.rows import Row
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

# GML
_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[^\s\[\]"]+|\S')
_ENTITY = re.compile(r"&#?\w+;")
_ONCE = {"node": ("id",), "edge": ("id", "source", "target")}
_KEY = re.compile(r"[^\W\d][\w.\-]*")

# Pajek
_WORD = re.compile(r'"((?:\\"(?=.*")|[^"])*)"|(\S+)')
_RELATION = re.compile(r"\d+:")  # before an edge; a section has ":1" instead
_TIMES = re.compile(r"\[[\d*]")  # at which an edge is there
_DRAWING = re.compile("[a-z]{1,4}[12]?(?<!nan|inf)")  # as in "c Blue", in place of a weight
_OTHER_OBJECTS = "*partition", "*vector", "*permutation", "*cluster", "*hierarchy"

# SIF
_THREE_WORDS = re.compile(r"(?m)^[ \t]*[^#\s]\S*[ \t]+\S+[ \t]+\S")
_HEADING = re.compile(r"(?:edge|interaction|relation(?:ship)?)?[ _]?(?:type)?|sign", re.IGNORECASE)
_MUTUAL = re.compile(r"pp|.*(?:interacts|binds|complex|neighbor).*", re.IGNORECASE)

# GraphML and GEXF
_IS_ONE_WAY = {"directed": True, "true": True, "1": True}
_IS_ONE_WAY |= dict.fromkeys(["undirected", "mutual", "false", "0"], False)


class _Element(NamedTuple):
    """An element of XML, or a bracketed list of GML with its plain values as attributes."""

    tag: str
    line: int
    attributes: dict[str, str]
    children: list["_Element"]
    text: list[str]

    def find(self, *path: str) -> Iterator["_Element"]:
        for child in self.children:
            if path[0] in (child.tag, "*"):
                yield from child.find(*path[1:]) if path[1:] else [child]


def _read_gml(source: Source, request: Request) -> Contents:
    """Read the one graph of a GML file."""
    graph, network = _only_graph(_parse_gml(source.text)), Network()
    directed = _is_directed(graph, default=None)
    edges = [edge.attributes for edge in graph.find("edge")]
    keys = [key for key in ("weight", "value") if are_numbers((x.get(key) for x in edges), key)]
    for _, line, values, *_ in graph.find("node"):
        network.add_node(line, values.get("id"), values.get("label", values.get("name")))
    for edge, values in zip(graph.find("edge"), edges, strict=True):
        weight = next((values[key] for key in keys if key in values), None)
        one_way = _is_directed(edge, default=directed)
        network.add_edge(edge.line, values.get("source"), values.get("target"), weight, one_way)
    return network.contents(request.directed)


def _only_graph(root: _Element) -> _Element:
    if len(graphs := list(root.find("graph"))) != 1:
        raise ModelError(f"The file must hold one graph, but it has {len(graphs)}.")
    return graphs[0]


def _is_directed(record: _Element, *, default: bool | None) -> bool | None:
    if "directed" not in record.attributes:
        return default
    flag = record.attributes["directed"].lower()
    if flag not in ("0", "1", "false", "true"):
        raise at_line(record.line, f"directed must be 0 or 1, not {quoted(flag)}.")
    return flag in ("1", "true")


def _parse_gml(text: str) -> _Element:
    open_records = [_Element("", 1, {}, [], [])]
    key, line = None, 1
    for match in _TOKEN.finditer(text):
        token, record = match[0], open_records[-1]
        if token[0] in "\n#":
            pass
        elif token == '"':
            raise at_line(line, "A quotation mark is never closed.")
        elif key is None and token == "]" and len(open_records) > 1:
            open_records.pop()
        elif key is None:
            if not _KEY.fullmatch(token):
                raise at_line(line, f"A key was expected, not {quoted(token)}.")
            key = token.lower()
        elif token == "[":
            open_records.append(_Element(key, line, {}, [], []))
            record.children.append(open_records[-1])
            key = None
        elif token == "]":
            raise at_line(line, f"{quoted(key)} has no value.")
        else:
            if key in record.attributes and key in _ONCE.get(record.tag, ()):
                raise at_line(line, f"{quoted(key)} is given twice.")
            record.attributes[key] = token
            if token[0] == '"':
                record.attributes[key] = _ENTITY.sub(lambda x: html.unescape(x[0]), token[1:-1])
            key = None
        line += token.count("\n")
    if len(open_records) > 1 or key is not None:
        raise at_line(line - 1, "The file ends too soon, so it may be truncated.")
    return open_records[0]


class _Section(NamedTuple):
    heading: Row
    rows: list[Row]

    @property
    def name(self) -> str:
        return self.heading.cells[0].lower()

    @property
    def declared(self) -> int | None:
        """The number of entries that the heading announces, if it does."""
        size = "".join(self.heading.cells[1:2])
        return int(size) if INTEGER.fullmatch(size) and int(size) >= 0 else None


def _read_pajek(source: Source, request: Request) -> Contents:
    """Read the one network of a Pajek file, whose ids may start at 0, have gaps or be names."""
    sections = _of_the_network(_sections(source.text))
    if not sections or sections[0].name != "*vertices":
        raise ModelError("A Pajek file must start with *Vertices.")
    vertices, *links = sections
    network = _vertices(vertices)
    if not links:
        last = (vertices.rows or [vertices.heading])[-1]
        raise at_line(last.line, "The file ends before *Arcs or *Edges, so it may be truncated.")
    for section in links:
        if section.name in ("*arcs", "*edges"):
            _add_pairs(network, section)
        elif section.name in ("*arcslist", "*edgeslist"):
            for line, (first, *targets) in section.rows:
                for target in targets:
                    network.add_edge(line, first, target, None, section.name == "*arcslist")
        elif section.name == "*matrix":
            _add_matrix(network, section, vertices.heading)
        else:
            heading = quoted(section.heading.cells[0])
            raise at_line(section.heading.line, f"{heading} is not part of a single network.")
    rows = [row.cells for link in links for row in link.rows]
    relations = {x[1:] for link in links for x in link.heading.cells[1:2] if x.startswith(":")}
    relations |= {row[0][:-1] for row in rows if _RELATION.fullmatch(row[0])}
    if len(relations) > 1:
        say(f"The file has {len(relations)} relations, which are read as one network.")
    if "[" in source.text and any(_TIMES.match(word) for row in rows for word in row[2:4]):
        say(ALL_TIMES)
    return network.contents(request.directed)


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
            sections.append(_Section(Row(number, words), []))
        elif sections:
            sections[-1].rows.append(Row(number, words))
        elif all(map(cells.is_number, words)):  # anything else is a title
            raise at_line(number, "A Pajek file must start with *Vertices.")
    return sections


def _vertices(section: _Section) -> Network:
    line, n = section.heading.line, section.declared
    if n is None:
        raise at_line(line, "*Vertices must be followed by their number.")
    guards.check_states(n, line)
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
        cause = f"{section.declared:,} edges are declared, but only {len(section.rows):,} follow."
        raise at_line(section.heading.line, cause)
    for line, words in section.rows:
        words = words[1:] if _RELATION.fullmatch(words[0]) else words
        source, target, weight = [*words, None, None, None][:3]
        if weight and (_TIMES.match(weight) or (words[3:] and _DRAWING.fullmatch(weight))):
            weight = None
        network.add_edge(line, source, target, weight, section.name == "*arcs")


def _add_matrix(network: Network, section: _Section, vertices: Row) -> None:
    """Add an adjacency matrix, in which the row is the source.

    With two modes, the rows are the nodes of the first, the columns are the others, and the
    entries are undirected edges.
    """
    keys, entries = network.keys, [(line, word) for line, words in section.rows for word in words]
    mode = "".join(vertices.cells[2:3])
    first = int(mode) if INTEGER.fullmatch(mode) and len(entries) != len(keys) ** 2 else 0
    rows, columns = (keys[:first], keys[first:]) if 0 < first < len(keys) else (keys, keys)
    if len(entries) != (size := len(rows) * len(columns)):
        cause = f"*Matrix needs {size:,} entries, but has {len(entries):,}."
        raise at_line(section.heading.line, cause)
    for at, (line, word) in enumerate(entries):
        if word != "0" and not cells.is_zero(word):
            row, column = divmod(at, len(columns))
            network.add_edge(line, rows[row], columns[column], word, rows is columns)


def _read_sif(source: Source, request: Request) -> Contents:
    """Read lines of a source, a kind of interaction and targets. A repeated edge counts once."""
    text = source.text
    if request.columns is not None or not _THREE_WORDS.search(text):
        return delimited.TABLE.read(source, request)
    request.expect("edges")
    network, nodes, kinds = Network(), dict[str, int](), dict[str, None]()
    divider = "\t" if "\t" in text else None  # only then may names have spaces
    for number, line in enumerate(text.split("\n"), 1):
        words = list(filter(None, map(str.strip, line.split(divider))))
        if not words or words[0] == "#" or line.startswith("# "):
            continue
        if len(words) == 2:
            raise at_line(number, "A line of SIF has a source, an interaction and targets.")
        if not nodes and words[1:] and _HEADING.fullmatch(words[1]):
            if len(words) > 3:
                raise ask(
                    f"line {number}: This is a table with a header, rather than SIF.",
                    "Name the source and the target, as in",
                    Option("columns", [words[0], words[2]]),
                )
            say(f"Line {number} is read as a header, because of {quoted(words[1])}.")
            continue
        kinds |= dict.fromkeys(words[1:2])
        for node in words[0], *words[2:]:
            nodes.setdefault(node, number)
        for target in words[2:]:
            network.add_edge(number, words[0], target, None, True)
    for node, number in nodes.items():
        network.add_node(number, node, None)
    if shared := next((kind for kind in kinds if kind in nodes and kind != "1"), None):
        say(
            f"The second column is read as the kind of each edge, though {quoted(shared)} is a "
            "node.",
            "If it holds the targets, use",
            Option("columns", [0, 1]),
        )
    if request.directed is None and (mutual := next(filter(_MUTUAL.fullmatch, kinds), None)):
        say(
            f"Every edge is read as running one way, even those of the kind {quoted(mutual)}.",
            "To run all both ways, use",
            BOTH_WAYS,
        )
    return network.contents(request.directed)


def _read_xml(source: Source, request: Request) -> Contents:
    """Read the one graph of a GraphML or GEXF file."""
    root = _parse_xml(source.text)
    if root.tag not in ("graphml", "gexf"):
        raise at_line(root.line, f"This XML is {quoted(root.tag)}, neither GraphML nor GEXF.")
    graph = _only_graph(root)
    for path in ("hyperedge",), ("node", "graph"), ("nodes", "node", "nodes"):
        for element in graph.find(*path):
            cause = "Hyperedges and nested graphs cannot be written as a matrix A."
            raise at_line(element.line, cause)
    network = _graphml(root, graph, request.directed) if root.tag == "graphml" else _gexf(graph)
    return network.contents(request.directed)


def _graphml(root: _Element, graph: _Element, directed: bool | None) -> Network:
    keys = {key.attributes.get("id"): key for key in root.find("key")}
    meaning = {id_: key.attributes.get("attr.name", id_ or "").lower() for id_, key in keys.items()}
    weight = None
    for id_, key in keys.items():
        if meaning[id_] == "weight" and key.attributes.get("for", "all") in ("edge", "all"):
            weight = next(("".join(default.text) for default in key.find("default")), weight)

    def data(element: _Element) -> dict[str | None, str]:
        items = ((item.attributes.get("key"), item) for item in element.find("data"))
        return {meaning.get(key, key): "".join(item.text) for key, item in items}

    network = Network()
    for node in graph.find("node"):
        values = data(node)
        drawn = (" ".join("".join(x.text).split()) for x in node.find("data", "*", "NodeLabel"))
        label = values.get("label", values.get("name")) or next(filter(None, drawn), None)  # yEd's
        network.add_node(node.line, node.attributes.get("id"), label)
    default = graph.attributes.get("edgedefault", None if directed is None else "directed")
    for edge in graph.find("edge"):
        direction = edge.attributes.get("directed", default)
        if direction is None:
            doubt = "Neither this edge nor its graph says whether it is directed."
            raise ask(f"line {edge.line}: {doubt}", "Use", ONE_WAY, BOTH_WAYS)
        _add_edge(network, edge, data(edge).get("weight", weight), direction)
    for arrows in graph.find("edge", "data", "*", "Arrows"):
        heads = [arrows.attributes.get(end, "none") != "none" for end in ("source", "target")]
        if heads != [False, True] and directed is None:
            say(
                f"line {arrows.line}: yEd draws this edge without one arrow at its target. "
                "All edges are read by their source and target, whatever their arrows.",
                "To run them both ways, use",
                BOTH_WAYS,
            )
            break
    return network


def _gexf(graph: _Element) -> Network:
    network = Network()
    for node in graph.find("nodes", "node"):
        network.add_node(node.line, node.attributes.get("id"), node.attributes.get("label"))
    default, edges = graph.attributes.get("defaultedgetype"), list(graph.find("edges", "edge"))
    for edge, weight in zip(edges, _gexf_weights(graph, edges), strict=True):
        _add_edge(network, edge, weight, edge.attributes.get("type", default))
    if any({"start", "end"} & x.attributes.keys() or any(x.find("spells")) for x in edges):
        say(ALL_TIMES)
    return network


def _gexf_weights(graph: _Element, edges: list[_Element]) -> list[str | None]:
    """Return each edge's weight: among its attvalues, or its own, or else the default."""
    ids, default = {"weight"}, None
    for group in graph.find("attributes"):
        for attribute in group.find("attribute") if group.attributes.get("class") == "edge" else ():
            id_, title = (attribute.attributes.get(key, "") for key in ("id", "title"))
            if "weight" in (id_.lower(), title.lower()):
                ids.add(id_)
                default = next(("".join(x.text) for x in attribute.find("default")), default)
    listed: list[str | None] = []
    for edge in edges:
        items = (item.attributes for item in edge.find("attvalues", "attvalue"))
        values = {x.get("value") for x in items if x.get("for", x.get("id")) in ids}
        if len(values) > 1:
            say(f"line {edge.line}: This weight changes with time, so no weights are read.")
            return [None] * len(edges)
        listed.append(values.pop() if values else None)
    own = [edge.attributes.get("weight") for edge in edges]
    if not are_numbers([*listed, default]):
        return own
    for edge, first, second in zip(edges, listed, own, strict=True):
        if first and second and _value(second) not in (_value(first), 1):  # 1 is the default
            say(f"line {edge.line}: This edge has two weights. Those in attvalues are read.")
            break
    return [first or second or default for first, second in zip(listed, own, strict=True)]


def _value(text: str) -> complex | None:
    return cells.number(text.strip()) if cells.is_number(text.strip()) else None


def _add_edge(network: Network, edge: _Element, weight: str | None, direction: str | None) -> None:
    if direction is not None and direction.lower() not in _IS_ONE_WAY:
        raise at_line(edge.line, f"{quoted(direction)} does not say whether an edge is directed.")
    one_way = None if direction is None else _IS_ONE_WAY[direction.lower()]
    source, target = edge.attributes.get("source"), edge.attributes.get("target")
    network.add_edge(edge.line, source, target, weight, one_way)


def _parse_xml(text: str) -> _Element:
    """Build a tree that, unlike ElementTree's, knows the line of each element."""
    parser = expat.ParserCreate()
    open_elements = [_Element("", 0, {}, [], [])]
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + skipped
        element = _Element(tag.rpartition(":")[2], line, attributes, [], [])
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entity(*_: object) -> None:
        line = parser.CurrentLineNumber + skipped
        raise at_line(line, "XML entities are not read, since they can expand without limit.")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].text.append(piece)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = f"The XML is truncated or corrupt ({expat.ErrorString(error.code)})."
        raise at_line(error.lineno + skipped, cause) from None
    return open_elements[0].children[0]


_GML = rf"{COMMENTS}(?:(?:creator|version)\b.*\s+)*graph\s*\["
_PAJEK = rf"{COMMENTS}(?:.*+\n){{0,9}}?\s*\*(?:vertices|network)\b"  # under any title
_XML = r"\s*<(?:\?xml|!--|!DOCTYPE|graphml|gexf)"
GML = Format(_read_gml, lambda file: file.starts(_GML), r"\.gml", holds="edges")
PAJEK = Format(_read_pajek, lambda file: file.starts(_PAJEK), r"\.net|\.paj", holds="edges")
SIF = Format(_read_sif, named=r"\.sif", holds=None, options=["columns"])
XML = Format(_read_xml, lambda file: file.starts(_XML), r"\.graphml|\.gexf", holds="edges")
