"""Lists of edges in delimited text."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrlstruct as cs
from ctrlstruct.files.tables import edge_list, rows
from ctrlstruct.support import compilation as jit
from tests.files.looking import edges

PAIRS = {(10, 2): True, (2, 3): True, (2, 7): True, (7, 10): True}


@pytest.mark.parametrize(
    "content",
    [
        "10 2\n2 3\n2 7\n7 10\n",
        "# FromNodeId\tToNodeId\r\n10\t2\r\n2  3\r\n2\t7\r\n7\t10\r\n",
        "# target source\n2 10\n3 2\n7 2\n10 7\n",
        "My small network\n10 2\n\n2 3\n2 7\n7 10\n7 10\n",
        "Quelle;Ziel\n10;2\n2;3\n2;7\n7;10\n",
        "id,To bus,From bus,note\n1,2,10,old\n2,3,2,\n3,7,2,\n4,10,7,\n",
        "1.0e+01 2.0e+00\n2.0e+00 3.0e+00\n2.0e+00 7.0e+00\n7.0e+00 1.0e+01\n",
        "10 2 {}\n2 3 {}\n2 7 {}\n7 10 {}\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*'Quelle' as the source")
def test_a_list_as_people_save_it(load, content):
    model = load(content)
    assert (edges(model), model.states, model.A.dtype) == (PAIRS, (2, 3, 7, 10), bool)


def test_a_node_is_named_by_its_key(load):
    model = load("from,to\n5,1\n1,0\n")
    assert cs.minimum_inputs(model, forbidden=[0, 1]).states == (5,)


def test_weights_add_up_and_zero_only_declares(load):
    model = load("source;target;weight\nNew York;b;1,5\nNew York;b;1\nc;c;0\n")
    assert (edges(model), model.states) == ({("New York", "b"): 2.5}, ("New York", "b", "c"))


def test_undirected_edges(load):
    both = {("a", "b"), ("b", "a")}
    assert set(edges(load("from to\na b\n", directed=False))) == both
    assert set(edges(load("% sym unweighted\n% from to\na b\n"))) == both
    assert set(edges(load("# Undirected graph: x\na b\n", kind="edges", directed=True))) == {
        ("a", "b")
    }
    mixed = load("Source,Target,Type\na,b,Undirected\nb,c,Directed\n")
    assert set(edges(mixed)) == {*both, ("b", "c")}


def test_what_networkx_writes(tmp_path):
    graph = nx.gnm_random_graph(9, 30, seed=1, directed=True)
    nx.set_edge_attributes(graph, {(u, v): u + 0.5 for u, v in graph.edges}, "weight")
    nx.write_edgelist(graph, tmp_path / "g.txt")
    assert edges(cs.load(tmp_path / "g.txt")) == edges(cs.as_model(graph))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2\n2 3\n3 4\n4 5\n5", "line 5: This row has 1 cell"),
        ("source,target\na,b\nb,\n", "line 3: A node is missing"),
        ("source,target\na,b\nb,NA\n", "line 3: 'NA'"),
        ("source,target\na,b\n#REF!,a\n", "line 3: '#REF!'"),
        ("source,target,weight\na,b,1\nb,c,nan\n", "line 3: .*'nan'"),
        ("source,target,weight\na,b,1\nb,c,1e-999\n", "line 3: .*range"),
        ("source,target\n", "no edges"),
        ("target,kinase\n1,2\n2,3\n3,4\n4,5\n", "line 1: The target comes first"),
        ("0.5,1\n1,2\n2,3\n3,4\n", "line 1: '0.5' is an unlikely name"),
    ],
)
def test_errors_name_the_line(load, content, message):
    with pytest.raises(cs.ModelError, match=f"model.csv: .*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("content", "message", "states"),
    [
        ("Quelle,Ziel\na,b\nb,c\nc,d\n", "line 1: .*may be a header", 6),
        ("4 3\n1 2\n2 3\n3 4\n", "line 1: .*count the nodes", 4),
        ("from,to\na,b\nfrom,to\nb,c\n", "line 3: .*second header", 5),
        ("from,to\npump,tank\nTank,valve\n", "line 3: 'Tank' may be 'tank'", 4),
        ("1,2\n2,3\n3,4\n4,O\n", "line 4: 'O' stands among", 5),
    ],
)
def test_likely_slips_are_read_only_on_request(load, content, message, states):
    with pytest.raises(cs.ModelError, match=f'{message}.*kind="edges"'):
        load(content)
    with pytest.warns(UserWarning, match=message):
        assert len(load(content, kind="edges").states) == states


def test_an_error_in_a_late_block_has_its_line(load, monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK", 50)
    lines = [f"n{k},n{k + 1}" for k in range(200)]
    lines[150] = "n3,NULL"
    with pytest.raises(cs.ModelError, match="line 151: 'NULL'"):
        load("\n".join(lines))


@settings(max_examples=120)
@given(
    listed=st.lists(
        st.tuples(
            st.sampled_from(["a", "b", "é", "ab", "long_name", "水"]),
            st.sampled_from(["a", "b", "é", "ba", "long_name"]),
            st.integers(1, 9),
            st.sampled_from(["", "", "", " ", "  ", "\u2003"]),
            st.sampled_from(["", "", "", "\n", "# note\n"]),
        ),
        min_size=1,
        max_size=40,
    ),
    delimiter=st.sampled_from(",;\t "),
    block=st.integers(60, 200),
)
def test_bulk_and_row_by_row_reading_agree(tmp_path_factory, listed, delimiter, block):
    text, expected = delimiter.join(["source", "target", "weight"]) + "\n", {}
    for source, target, weight, padding, after in listed:
        text += f"{padding}{source}{delimiter}{padding}{target}{delimiter}{weight}\n{after}"
        expected[source, target] = expected.get((source, target), 0) + weight
    path = tmp_path_factory.getbasetemp() / "edges.txt"
    path.write_bytes(text.encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "_BLOCK", block)
        assert edges(cs.load(path)) == expected


@pytest.mark.parametrize("form", [lambda kernel: kernel, jit.compiled], ids=["plain", "compiled"])
def test_words_are_numbered_as_a_dict_would(monkeypatch, form):
    monkeypatch.setattr(edge_list, "sized", lambda kernel, _: form(kernel))
    words = np.random.default_rng(0).integers(1500, size=3000).astype(str).tolist()
    distinct, numbers = edge_list.number_words("\0".join([*words, ""]).encode(), 2, [0, 1])
    assert distinct == list(dict.fromkeys(words))
    assert [distinct[number] for number in numbers] == words
