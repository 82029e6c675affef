"""Pajek, GML, GraphML, GEXF and SIF."""

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrlstruct as cs
from tests.files.looking import edges

WRITERS = {
    "net": nx.write_pajek,
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
}
NAMES = ["a", "b c", "é", "d&e", "<f>", "#g", "[h]"]
GRAPHML = (
    '<graphml><graph edgedefault="directed">\n<node id="a"/><node id="b"/>\n{}</graph></graphml>'
)


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=25)
@given(
    links=st.dictionaries(st.tuples(*[st.integers(0, 5)] * 2), st.integers(1, 99), max_size=12),
    directed=st.booleans(),
    named=st.booleans(),
)
def test_agrees_with_networkx(tmp_path_factory, suffix, links, directed, named):
    nodes = [name.strip("#") if suffix == "net" else name for name in NAMES] if named else range(7)
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_weighted_edges_from((nodes[u], nodes[v], w / 4) for (u, v), w in links.items())
    path = tmp_path_factory.getbasetemp() / f"graph.{suffix}"
    WRITERS[suffix](graph, path)
    model = cs.load(path)
    assert (model.states, edges(model)) == (tuple(nodes), edges(cs.as_model(graph)))


@pytest.mark.filterwarnings("ignore:.*labels are missing")
def test_pajek_sections(load):
    model = load(
        '% comment\n*Network n\n*vertices 5\n2 two\n*Arcs :1 "likes"\n1 2 c Blue\n'
        "*Edges\n2 3\n*Arcslist\n4 1 2\n",
        "any.txt",
    )
    assert model.states == (1, 2, 3, 4, 5)
    assert set(edges(model)) == {(1, 2), (2, 3), (3, 2), (4, 1), (4, 2)}
    assert edges(load("*Vertices 2\n1 a\n2 b\n*Matrix\n0 3\n0 0\n")) == {("a", "b"): 3}


@pytest.mark.filterwarnings("ignore:.*labels repeat")
def test_gml_with_repeated_edges_and_labels(load):
    node, edge = 'node [ id {} label "same" ]', "edge [ source 4 target 9 value 2 ]"
    text = f'Creator "me"\ngraph [ {node.format(4)} {node.format(9)} {edge} {edge} ]'
    assert edges(load(text, "any.txt")) == {(4, 9): 4, (9, 4): 4}
    assert edges(load(text, directed=True)) == {(4, 9): 4}
    assert edges(load(text, directed=True, transpose=True)) == {(9, 4): 4}


def test_xml_may_mix_directions(load):
    links = '<edge source="a" target="b" directed="false"/><edge source="a" target="a"/>'
    assert set(edges(load(GRAPHML.format(links)))) == {("a", "b"), ("b", "a"), ("a", "a")}
    gexf = (
        '<?xml version="1.0" encoding="windows-1251"?><gexf><graph><nodes>'
        '<node id="0" label="бак"/><node id="1" label="b"/></nodes><edges>'
        '<edge source="0" target="1" type="directed"/><edge source="1" target="1"/>'
        "</edges></graph></gexf>"
    )
    assert set(edges(load(gexf.encode("cp1251")))) == {("бак", "b"), ("b", "b")}


def gml(*links, head=""):
    listed = " ".join(f"edge [ source {u} target {v} {rest} ]" for u, v, rest in links)
    return f"graph [ {head} node [ id 1 ] node [ id 2 ] node [ id 3 ] {listed} ]"


def gexf(links, head=' defaultedgetype="directed">'):
    nodes = '<nodes><node id="1"/><node id="2"/><node id="3"/></nodes>'
    return f"<gexf><graph{head}{nodes}<edges>{links}</edges></graph></gexf>"


def weighing(*values):
    items = "".join(f'<attvalue for="7" value="{value}"/>' for value in values)
    return gexf(
        f'<edge source="1" target="2" weight="1"><attvalues>{items}</attvalues></edge>'
        '<edge source="2" target="3"/>',
        ' defaultedgetype="directed"><attributes class="edge"><attribute id="7" title="Weight">'
        "<default>4</default></attribute></attributes>",
    )


YED = (
    '<graphml><graph edgedefault="directed"><node id="n0"><data key="d"><y:ShapeNode>'
    "<y:NodeLabel/><y:NodeLabel>main\npump<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node>"
    '<edge source="n0" target="n0"><data key="e"><y:PolyLineEdge><y:Arrows source="none" '
    'target="{}"/></y:PolyLineEdge></data></edge></graph></graphml>'
)
RETURNING = [(1, 2, ""), (2, 1, ""), (2, 3, "")]
ONE_WAY = {(u, v): 1 for u, v, _ in RETURNING}


@pytest.mark.parametrize(
    ("content", "name", "expected"),
    [
        ("A loop\n*Vertices 2\n*Description\nof two\n*Arcs\n1: 1 2\n", "g.txt", {(1, 2): 1}),
        (
            "*Network a\n*Vertices 2\n*Arcs\n1 2\n*Partition p\n*Vertices 2\n1\n1\n",
            "g",
            {(1, 2): 1},
        ),
        ("*Vertices 3 2\n*Matrix\n0\n5\n", "g", {(2, 3): 5, (3, 2): 5}),
        (gml((1, 2, 'value "activates"'), head="directed 1"), "g", {(1, 2): 1}),
        (weighing(2.5), "g", {(1, 2): 2.5, (2, 3): 4}),
        (YED.format("standard"), "g", {("main pump", "main pump"): 1}),
        ("a pd b c\na x b\nd\n", "g.sif", {("a", "b"): 1, ("a", "c"): 1}),
        ("a b\tacts on\tc d\n", "g.sif", {("a b", "c d"): 1}),
        ("1 -1 2\n2 1 3\n", "g.sif", {(1, 2): 1, (2, 3): 1}),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_what_each_format_allows(load, content, name, expected):
    assert edges(load(content, name)) == expected


@pytest.mark.parametrize(
    ("content", "name", "said", "expected"),
    [
        (gml(*RETURNING), "g", "read as directed", ONE_WAY),
        (
            gexf("".join(f'<edge source="{u}" target="{v}"/>' for u, v in ONE_WAY), ">"),
            "g",
            "read as directed",
            ONE_WAY,
        ),
        (gml(*RETURNING, head="directed 0"), "g", "lists 1 of them", ONE_WAY | {(3, 2): 1}),
        (gml((1, 1, "value 0"), (2, 2, 'value "x"')), "g", "value 'x'", {(1, 1): 1, (2, 2): 1}),
        (weighing(0, 3), "g", "changes with time", {(1, 2): 1, (2, 3): 1}),
        (gexf('<edge source="1" target="2" start="5"/>'), "g", "all times", {(1, 2): 1}),
        (YED.format("none"), "g", "whatever their arrows", {("main pump", "main pump"): 1}),
        ("*Vertices 2\n*Arcs :1\n1 2\n*Arcs :2\n2 1\n", "g", "2 relations", {(1, 2): 1, (2, 1): 1}),
        ("*Vertices 2\n1 a\n2 a\n*Arcs\n1 2\n", "g", "labels repeat", {(1, 2): 1}),
        ("*Vertices 2\n*Arcs\n1: 1 2\n2: 2 1\n", "g", "2 relations", {(1, 2): 1, (2, 1): 1}),
        ("*Vertices 2\n*Arcs\n1 2 [1-3]\n", "g", "all times", {(1, 2): 1}),
        (weighing("heavy"), "g", "weight 'heavy'", {(1, 2): 1, (2, 3): 1}),
        (weighing(2).replace('weight="1', 'weight="5'), "g", "two weights", {(1, 2): 2, (2, 3): 4}),
        ("a b x\nb c y\n", "g.sif", "'b' is a node.*columns", {("a", "x"): 1, ("b", "y"): 1}),
        ("a pp b\n", "g.sif", "kind 'pp'.*directed=False", {("a", "b"): 1}),
        ("from interaction to\na pd b\n", "g.sif", "as a header", {("a", "b"): 1}),
    ],
)
def test_a_choice_is_told(load, content, name, said, expected):
    with pytest.warns(UserWarning, match=said):
        assert edges(load(content, name)) == expected


@pytest.mark.filterwarnings("error::UserWarning")
def test_directed_settles_the_doubt(load):
    assert edges(load(gml(*RETURNING), directed=False)) == ONE_WAY | {(3, 2): 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("*Vertices 1000000000000\n*Arcs\n", "line 1: .*limit"),
        ("*Vertices 3\n1 a\n2 b\n", "line 3: .*truncated"),
        ("*Vertices 3\n0 a\n1 b\n*Arcs\n", "line 1: 3 nodes are declared, but 2"),
        ("*Vertices 2\n1 a\n1 b\n*Arcs\n", "line 3: .*twice"),
        ("*Vertices 2\n*Arcs 2\n1 2\n", "line 2: 2 edges are declared"),
        ("*Vertices 2\n*Arcs\n1 3\n", "line 3: The node '3' is not declared"),
        ("*Vertices 2\n*Arcs\n1\n", "line 3: .*lacks"),
        ("*Vertices 2\n*Arcs\n1 2 nan c Red\n", "line 3: The weight"),
        ("*Vertices 2\n*Arcs\n1 2\n*Vertices 2\n", "line 4: .*single network"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1", "line 3: .*truncated"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ]\n]", "line 3: .*not declared"),
        ('graph [\nnode [ id 1 label "a ]\n]', "line 2: A quotation"),
        (gml((1, 2, "source 3")), "'source' is given twice"),
        (gml((1, 2, "weight NAN")), "The weight"),
        ("graph [ ]", "no nodes"),
        (GRAPHML.format("<edge"), "line 3: The XML is truncated"),
        (GRAPHML.format("<hyperedge/>"), "line 3: Hyperedges"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ('<?xml version="1.0"?><html/>', "neither GraphML nor GEXF"),
    ],
)
def test_errors_name_the_line(load, content, message):
    with pytest.raises(cs.ModelError, match=f"model.csv: .*{message}"):
        load(content)
