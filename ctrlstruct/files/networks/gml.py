"""Read GML. Unlike networkx, this takes repeated edges and labels, as real files have them."""

import html
import re
from typing import NamedTuple

from ctrlstruct.files.guards import at_line, quoted
from ctrlstruct.files.networks.assembly import Network, are_numbers
from ctrlstruct.files.request import Parts, Request
from ctrlstruct.support.errors import ModelError

_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[^\s\[\]"]+|\S')
_ENTITY = re.compile(r"&#?\w+;")
_ONCE = {"node": ("id",), "edge": ("id", "source", "target")}
_KEY = re.compile(r"[^\W\d][\w.\-]*")


class _Record(NamedTuple):
    """A bracketed list: its plain values, and the lists inside it."""

    key: str
    line: int
    values: dict[str, str]
    records: list["_Record"]


def read(text: str, request: Request) -> Parts:
    """Read the one graph of a GML file."""
    graphs = [record for record in _parse(text).records if record.key == "graph"]
    if len(graphs) != 1:
        raise ModelError(f"A GML file must hold one graph, but this has {len(graphs)}.")
    graph, network = graphs[0], Network()
    directed = _is_directed(graph, default=None)
    edges = [record.values for record in graph.records if record.key == "edge"]
    keys = [key for key in ("weight", "value") if are_numbers((x.get(key) for x in edges), key)]
    for record in graph.records:
        get = record.values.get
        if record.key == "node":
            network.add_node(record.line, get("id"), get("label", get("name")))
        elif record.key == "edge":
            weight = next((record.values[x] for x in keys if x in record.values), None)
            one_way = _is_directed(record, default=directed)
            network.add_edge(record.line, get("source"), get("target"), weight, one_way)
    return network.parts(request.directed)


def _is_directed(record: _Record, *, default: bool | None) -> bool | None:
    if "directed" not in record.values:
        return default
    flag = record.values["directed"].lower()
    if flag not in ("0", "1", "false", "true"):
        raise at_line(record.line, f"directed must be 0 or 1, not {quoted(flag)}.")
    return flag in ("1", "true")


def _unquoted(token: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])


def _parse(text: str) -> _Record:
    open_records = [_Record("", 1, {}, [])]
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
            open_records.append(_Record(key, line, {}, []))
            record.records.append(open_records[-1])
            key = None
        elif token == "]":
            raise at_line(line, f"{quoted(key)} has no value.")
        else:
            if key in record.values and key in _ONCE.get(record.key, ()):
                raise at_line(line, f"{quoted(key)} is given twice.")
            record.values[key] = _unquoted(token) if token[0] == '"' else token
            key = None
        line += token.count("\n")
    if len(open_records) > 1 or key is not None:
        raise at_line(line - 1, "The file ends too soon, so it may be truncated.")
    return open_records[0]
