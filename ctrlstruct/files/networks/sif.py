"""Read Cytoscape's SIF: a source, a kind of interaction, and any number of targets to a line."""

import re

from ctrlstruct.files import doubts
from ctrlstruct.files.guards import at_line, quoted
from ctrlstruct.files.networks.assembly import Network
from ctrlstruct.files.request import Parts, Request
from ctrlstruct.support.advice import Option

_HEADING = re.compile(r"(?:edge|interaction|relation(?:ship)?)?[ _]?(?:type)?|sign", re.IGNORECASE)
_MUTUAL = re.compile(r"pp|.*(?:interacts|binds|complex|neighbor).*", re.IGNORECASE)


def is_sif(text: str) -> bool:
    """Whether a file of that suffix is more than a plain list of pairs."""
    return re.search(r"(?m)^[ \t]*[^#\s]\S*[ \t]+\S+[ \t]+\S", text) is not None


def read(text: str, request: Request) -> Parts:
    """Read the network. A repeated edge counts once, and none has a weight."""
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
                raise doubts.ask(
                    f"line {number}: This is a table with a header, rather than SIF.",
                    "Name the source and the target, as in",
                    Option("columns", [words[0], words[2]]),
                )
            doubts.say(f"Line {number} is read as a header, because of {quoted(words[1])}.")
            continue
        kinds |= dict.fromkeys(words[1:2])
        for node in words[0], *words[2:]:
            nodes.setdefault(node, number)
        for target in words[2:]:
            network.add_edge(number, words[0], target, None, True)
    for node, number in nodes.items():
        network.add_node(number, node, None)
    if shared := next((kind for kind in kinds if kind in nodes and kind != "1"), None):
        doubts.say(
            f"The second column is read as the kind of each edge, though {quoted(shared)} is a "
            "node.",
            "If it holds the targets, use",
            Option("columns", [0, 1]),
        )
    if request.directed is None and (mutual := next(filter(_MUTUAL.fullmatch, kinds), None)):
        doubts.say(
            f"Every edge is read as running one way, even those of the kind {quoted(mutual)}.",
            "To run all both ways, use",
            Option("directed", False),
        )
    return network.parts(request.directed)
