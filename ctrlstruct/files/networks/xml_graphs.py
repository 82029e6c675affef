"""Read GraphML and GEXF, in which one graph may mix directed and undirected edges."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from ctrlstruct.files import cells, doubts
from ctrlstruct.files.guards import at_line, quoted
from ctrlstruct.files.networks.assembly import ALL_TIMES, Network, are_numbers
from ctrlstruct.files.request import Parts, Request
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

_ONE_WAY = {"directed": True, "true": True, "1": True}
_ONE_WAY |= dict.fromkeys(["undirected", "mutual", "false", "0"], False)


class _Element(NamedTuple):
    tag: str
    line: int
    attributes: dict[str, str]
    children: list["_Element"]
    text: list[str]

    def find(self, *path: str) -> Iterator["_Element"]:
        for child in self.children:
            if path[0] in (child.tag, "*"):
                yield from child.find(*path[1:]) if path[1:] else [child]


def declared_encoding(data: bytes) -> str | None:
    """Return the encoding that an XML declaration in single bytes names, if Python has it."""
    match = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf-?16))([\w-]+)""", data[:200])
    try:
        return match[1].decode() if match and "<".encode(match[1].decode()) else None
    except LookupError:
        return None


def read(text: str, request: Request) -> Parts:
    """Read the one graph of a GraphML or GEXF file."""
    root = _parse(text)
    if root.tag not in ("graphml", "gexf"):
        raise at_line(root.line, f"This XML is {quoted(root.tag)}, neither GraphML nor GEXF.")
    graphs = list(root.find("graph"))
    if len(graphs) != 1:
        raise ModelError(f"The file must hold one graph, but it has {len(graphs)}.")
    graph = graphs[0]
    for path in ("hyperedge",), ("node", "graph"), ("nodes", "node", "nodes"):
        for element in graph.find(*path):
            raise at_line(
                element.line, "Hyperedges and nested graphs cannot be written as a matrix A."
            )
    network = _graphml(root, graph, request.directed) if root.tag == "graphml" else _gexf(graph)
    return network.parts(request.directed)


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
        label = values.get("label", values.get("name")) or _drawn_label(node)
        network.add_node(node.line, node.attributes.get("id"), label)
    default = graph.attributes.get("edgedefault", None if directed is None else "directed")
    for edge in graph.find("edge"):
        direction = edge.attributes.get("directed", default)
        if direction is None:
            doubt = (
                f"line {edge.line}: Neither this edge nor its graph says whether it is directed."
            )
            raise doubts.ask(doubt, "Use", Option("directed", True), Option("directed", False))
        _add_edge(network, edge, data(edge).get("weight", weight), direction)
    for arrows in graph.find("edge", "data", "*", "Arrows"):
        heads = [arrows.attributes.get(end, "none") != "none" for end in ("source", "target")]
        if heads != [False, True] and directed is None:
            doubts.say(
                f"line {arrows.line}: yEd draws this edge without one arrow at its target. "
                "All edges are read by their source and target, whatever their arrows.",
                "To run them both ways, use",
                Option("directed", False),
            )
            break
    return network


def _drawn_label(node: _Element) -> str | None:
    """Return the first text that yEd shows on a node."""
    labels = ("".join(label.text).split() for label in node.find("data", "*", "NodeLabel"))
    return next((" ".join(words) for words in labels if words), None)


def _gexf(graph: _Element) -> Network:
    network = Network()
    for node in graph.find("nodes", "node"):
        network.add_node(node.line, node.attributes.get("id"), node.attributes.get("label"))
    default, edges = graph.attributes.get("defaultedgetype"), list(graph.find("edges", "edge"))
    for edge, weight in zip(edges, _gexf_weights(graph, edges), strict=True):
        _add_edge(network, edge, weight, edge.attributes.get("type", default))
    if any({"start", "end"} & x.attributes.keys() or any(x.find("spells")) for x in edges):
        doubts.say(ALL_TIMES)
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
            doubts.say(f"line {edge.line}: This weight changes with time, so no weights are read.")
            return [None] * len(edges)
        listed.append(values.pop() if values else None)
    own = [edge.attributes.get("weight") for edge in edges]
    if not are_numbers([*listed, default]):
        return own
    for edge, first, second in zip(edges, listed, own, strict=True):
        if first and second and _value(second) not in (_value(first), 1):  # 1 is the default
            doubts.say(f"line {edge.line}: This edge has two weights. Those in attvalues are read.")
            break
    return [first or second or default for first, second in zip(listed, own, strict=True)]


def _value(text: str) -> complex | None:
    return cells.number(text.strip()) if cells.is_number(text.strip()) else None


def _add_edge(network: Network, edge: _Element, weight: str | None, direction: str | None) -> None:
    if direction is not None and direction.lower() not in _ONE_WAY:
        raise at_line(edge.line, f"{quoted(direction)} does not say whether an edge is directed.")
    one_way = None if direction is None else _ONE_WAY[direction.lower()]
    source, target = edge.attributes.get("source"), edge.attributes.get("target")
    network.add_edge(edge.line, source, target, weight, one_way)


def _parse(text: str) -> _Element:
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
