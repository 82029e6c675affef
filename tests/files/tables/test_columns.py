"""Which columns of an edge list are read. Any warning that is not expected is a failure."""

import networkx as nx
import numpy as np
import pytest

import ctrlstruct as cs
from tests.files.looking import edges
from tests.files.test_containers import workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINKS = [(10, 2, 0.5), (2, 3, 1.5), (2, 7, 2.5), (7, 10, 3.5), (3, 7, 4.5)]
WEIGHTED = {(u, v): w for u, v, w in LINKS}
PLAIN = dict.fromkeys(WEIGHTED, True)


def table(header, row):
    lines = (row.format(u=u, v=v, w=w, k=k, n=k + 1) for k, (u, v, w) in enumerate(LINKS))
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("post,pre,weight", "{v},{u},{w}", WEIGHTED),
        ("post_id\tpre_id\ttype", "{v}\t{u}\tchemical", PLAIN),
        ("line,f_bus,t_bus", "{n},{u},{v}", PLAIN),
        ("bodyId_post,bodyId_pre,weight", "{v},{u},{w}", WEIGHTED),
        ("Target,TF", "{v},{u}", PLAIN),
        ("sink,source,w", "{v},{u},{w}", WEIGHTED),
        ("source,target,timestamp,EdgeId", "{u},{v},1999,{u}", PLAIN),
        ("# post pre", "{v} {u}", PLAIN),
        ('"","from","to"', '"{n}",{u},{v}', PLAIN),
        ("source,target,start,end,weight", "{u},{v},1990,1999,{w}", WEIGHTED),
        ("source,from,to", "survey,{u},{v}", PLAIN),
        ("Node,Node,Value\nsource,target,weight", "{u},{v},{w}", WEIGHTED),
        ("source,target,value,weight", "{u},{v},9,{w}", WEIGHTED),
        ("My small network", "{u} {v}", PLAIN),
    ],
)
def test_known_headers(load, header, row, expected):
    assert edges(load(table(header, row))) == expected


@pytest.mark.parametrize(
    ("header", "row", "expected", "said"),
    [
        ("i,j,x", "{u},{v},{w}", WEIGHTED, "'i' as the source, 'j' as the target and 'x' as the"),
        ('"","V1","V2"', '"{n}",{u},{v}', PLAIN, "'V1' as the source and 'V2' as the target"),
        (",a,b,c", "{n}5,{u},{v},{w}", WEIGHTED, "'a' as the source"),
        (",0,1", "{k},{u},{v}", PLAIN, "'0' as the source"),
        ("Unnamed: 0,a,b", "{k},{u},{v}", PLAIN, "'a' as the source"),
        ("fbus,tbus,x", "{u},{v},{w}", WEIGHTED, "'x' is read as the weight"),
        ("source,target,x", "{u},{v},{w}", PLAIN, "no weights, since 'x'"),
        ("source,target,source", "{u},{v},survey", PLAIN, "and not 'source'"),
    ],
)
def test_a_choice_is_told_and_its_hint_works(load, header, row, expected, said):
    with pytest.warns(UserWarning, match=said) as caught:
        assert edges(load(table(header, row))) == expected
    hint = caught[0].message.args[0].parts[-2]
    for columns in hint.value, list(map(str, hint.value)):
        assert edges(load(table(header, row), columns=columns)).keys() == expected.keys()


@pytest.mark.parametrize(
    ("header", "row", "message", "columns"),
    [
        ("no,a,b", "{n},{u},{v}", r'count the rows.*columns=\["a", "b"\]', ["a", "B"]),
        ("", "{k} {u} {v}", r"count the rows.*columns=\[1, 2\]", [1, 2]),
        ("", "{n}.0e+00 {u}.0e+00 {v}.0e+00", "count the rows", [1, 2]),
        ("a,b,length,year", "{u},{v},{w},1999", "lists edges.*columns=", ["a", "b"]),
        ("", "{u} {v} {w} 1999", "lists edges.*columns=", ["0", "1"]),
        ("", "{u} activates {v}", "'activates'|SIF", [0, 2]),
        ("target,kinase", "{v},{u}", "target comes first.*columns=", ["kinase", "target"]),
        ("# target kinase", "{v} {u}", "target comes first", ["kinase", "target"]),
        ("source,target,weight", "{u},{v},", "column 'weight' is empty", ["source", "target"]),
        ("toPort,fromPort", "{v},{u}", "target comes first", ["fromPort", "toPort"]),
        ("line,a,b", "10{n},{u},{v}", "count the rows", ["a", "b"]),
        ("from,to,gain", "{u},{v},k{n}", r'not numbers.*columns=\["from", "to"\]', ["from", "to"]),
        ("a,b,c", ",{u},{v}", "column 'a' is empty", ["b", "c"]),
    ],
)
def test_a_doubt_is_settled_by_columns(load, header, row, message, columns):
    with pytest.raises(cs.ModelError, match=message):
        load(table(header, row))
    assert edges(load(table(header, row), columns=columns)) == PLAIN


@pytest.mark.parametrize("header", ['"from" "to"', '"V1" "V2"'])
def test_rs_header_is_one_cell_short(load, header):
    content = table(header, '"{n}" {u} {v}')
    with pytest.warns(UserWarning, match="row numbers|'V1' as the source") as caught:
        assert edges(load(content)) == PLAIN
    assert "columns=[0, 1, 2]" in str(caught[0].message)
    assert edges(load(content, columns=[0, 1, 2]))[1, 10] == 2


def test_columns_in_a_workbook_and_over_names(load):
    sheet = [["Ziel", "Quelle"], ["b", "a"], ["c", "b"]]
    model = load(workbook(s=sheet), "m.xlsx", columns=("Quelle", "Ziel"))
    assert set(edges(model)) == {("a", "b"), ("b", "c")}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"columns": ["a", "z"]}, cs.ModelError, "no column 'z' among 'a', 'b'"),
        ({"columns": [0, 2]}, cs.ModelError, "between 0 and 1"),
        ({"columns": ["a", 0]}, cs.ModelError, "must differ"),
        ({"columns": [0, 1], "kind": "matrix"}, cs.ModelError, "does not apply"),
        ({"columns": ["a"]}, ValueError, "a source, a target"),
        ({"columns": "ab"}, TypeError, "list of headings"),
    ],
)
def test_wrong_columns(load, options, error, message):
    with pytest.raises(error, match=message):
        load(table("a,b", "{u},{v}"), **options)


@pytest.mark.parametrize("units", [",,-", "[id],[id],[kg]", "node,node,kg/s"])
def test_a_second_row_of_the_header(load, units):
    with pytest.raises(cs.ModelError, match=r"line 2: .*second row of the header"):
        load(table(f"source,target,weight\n{units}", "{u},{v},{w}"))


def test_the_entries_of_a_matrix(load):
    model = load("row,col,x\n1,0,0.5\n2,1,1.5\n2,2,-1\n")
    assert model.A.toarray().tolist() == [[0, 0, 0], [0.5, 0, 0], [0, 1.5, -1]]
    with pytest.warns(UserWarning, match="1 to 4, of which 2 have no entry"):
        assert edges(model := load("col,row,value\n2,4,7\n")) == {(2, 4): 7}
    assert model.states == (1, 2, 3, 4)
    with pytest.raises(cs.ModelError, match="line 1: This row may count"):
        load("3 3 4\n2 1 0.5\n3 2 1.5\n3 3 1.5\n1 1 2.5\n")


def test_a_chain_is_no_count_of_rows(load):
    assert edges(load("1 2 5\n2 3 7\n3 4 1\n4 5 2\n5 1 3\n", kind="edges"))[5, 1] == 3
    with pytest.warns(UserWarning, match="'weight' as the weight"):
        assert edges(load("a,b,weight\n1,7,5\n2,3,7\n3,9,1\n4,1,2\n5,1,3\n"))[1, 7] == 5


def test_a_first_edge_may_look_like_a_header(load):
    assert set(edges(load("start,end\nend,x\nx,y\n"))) == {
        ("start", "end"),
        ("end", "x"),
        ("x", "y"),
    }


@pytest.mark.parametrize(
    ("content", "columns", "edge"),
    [
        ("1,a,b\n2,b,c\n3,c,d\n4,a,d\n", [1, 2], ("a", "d")),
        ("one,other\n#a,#b\n#b,#c\n", ["one", "other"], ("#b", "#c")),
    ],
)
def test_a_list_that_passes_for_none_names_the_way_out(load, content, columns, edge):
    with pytest.raises(cs.ModelError, match="columns="):
        load(content)
    assert edge in edges(load(content, columns=columns))


def test_states_may_be_named_like_headings(load):
    assert load("start,end\n-1,0.5\n0,-2\n").states == ("start", "end")
    assert load("pre,post\nk,0\n1,-k\n").states == ("pre", "post")
    assert set(edges(load("from,to\nfunction,f(x)\nf(x),a=[g]\n"))) > {("function", "f(x)")}
    assert load('"","V1","V2"\n"1",0,1\n"2",3,0\n').states == ("V1", "V2")


@pytest.mark.parametrize("mark", ",\t")
def test_under_a_header_a_row_of_the_right_shape_is_data(load, mark):
    text = (
        "from,to,weight\n#2 valve,%a,1\n# a,short,remark\n# note\n%a,#2 valve,2\nb #c,%a,3\nb,b,4\n"
    )
    expected = {("#2 valve", "%a"): 1, ("%a", "#2 valve"): 2, ("b #c", "%a"): 3, ("b", "b"): 4}
    assert edges(load(text.replace(",", mark))) == expected
    sheet = [["from", "to"], ["#2", "b"], ["# remark"]]
    assert set(edges(load(workbook(s=sheet), "m.xlsx"))) == {("#2", "b")}
    with pytest.warns(UserWarning, match="line 3: '#a' is read as a node"):
        load("from,to\na,b\n#a,c\n")
    assert set(edges(load("# from to\na b\n#c d\n"))) == {("a", "b")}


@pytest.mark.parametrize("delimiter", " ,\t")
def test_networkx_attributes(tmp_path, delimiter):
    graph = nx.DiGraph()
    graph.add_edge(
        "a", "b", note="it's 'weight': 9, {x}", inner={"weight": 8}, weight=np.float64(2)
    )
    graph.add_edge("c", "d", weight=-0.5)
    graph.add_edge("d", "e", color="red")
    graph.add_edge("e", "c")
    nx.write_edgelist(graph, path := tmp_path / "g.txt", delimiter=delimiter)
    assert edges(cs.load(path)) == edges(cs.as_model(graph))
    path.write_text("a b {u'weight': 3}\nb c {\"weight\":4}\n")
    assert edges(cs.load(path)) == {("a", "b"): 3, ("b", "c"): 4}
    path.write_text("a b {'weight': __import__('os').getpid()}\n")
    with pytest.raises(cs.ModelError, match="not a finite number"):
        cs.load(path)


def test_konect(load):
    model = load("% bip unweighted\n% 2 2 3\n1 1 1 900\n1 2 1 901\n")
    assert model.states == ("L1", "L2", "R1", "R2", "R3")
    assert edges(model) == dict.fromkeys(
        [("L1", "R1"), ("R1", "L1"), ("L1", "R2"), ("R2", "L1")], 1
    )
    model = load("% asym posweighted\n% 3 5 5\n1 2 3\n2 3 1\n3 1 2\n")
    assert (model.states, edges(model)) == ((1, 2, 3, 4, 5), {(1, 2): 3, (2, 3): 1, (3, 1): 2})


@pytest.mark.parametrize(
    ("content", "said", "expected"),
    [
        ("% sym dynamic\n1 2 +1 5\n2 3 +1 6\n2 1 -1 7\n", "exist at the end", {(2, 3), (3, 2)}),
        ("% asym weighted\n1 2 0\n2 3 4\n", "ratings", {(1, 2), (2, 3)}),
        ("% asym unweighted\n% 9 3 3\n1 2\n", "9 edges are declared", {(1, 2)}),
        ("% asym unweighted\n% 1 3 3\n1 7\n", "3 nodes are declared", {(1, 7)}),
        ("# Nodes: 9 Edges: 1\n# FromNodeId ToNodeId\n1 2\n", "9 nodes are declared", {(1, 2)}),
    ],
)
def test_what_the_comments_declare(load, content, said, expected):
    with pytest.warns(UserWarning, match=said):
        assert set(edges(load(content))) == expected


@pytest.mark.parametrize("heading", ["matrix", "part"])
def test_the_entries_of_two_matrices_are_not_read_as_one(load, heading):
    content = f"{heading},row,col,value\nA,0,1,2.5\nA,1,0,3.5\nB,1,1,4.5\n"
    with pytest.raises(cs.ModelError, match=f"'{heading}' may tell several matrices apart"):
        load(content)
    model = load(content, columns=["col", "row", "value"])
    assert edges(model) == {(1, 0): 2.5, (0, 1): 3.5, (1, 1): 4.5}


@pytest.mark.parametrize("weight", ["inf", "#DIV/0!"])
def test_a_failed_number_in_the_first_row_is_no_header(load, weight):
    with pytest.raises(cs.ModelError, match=r"line 2: the weight: .* is not a finite number"):
        load(f"source,target,weight\na,b,{weight}\nb,c,2\nc,a,3\n")
