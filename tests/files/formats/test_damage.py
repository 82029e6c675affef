"""Exports that were saved another way, damaged or cut short."""

import random

import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from tests.files.formats.samples import OPENFAST, K, abaqus, harwell_boeing, punch
from tests.files.looking import rows
from tests.files.test_damage import damaged

pytestmark = pytest.mark.filterwarnings("ignore")

TEXTS = {
    "m.hb": harwell_boeing(K, loads=[0.0, 0, 0]),
    "job_STIF1.mtx": abaqus(K),
    "m.lin": OPENFAST,
    "m.pch": punch(KAAX=K),
}


@pytest.fixture(params=[*TEXTS, "text.op4", "binary.op4"])
def sample(request):
    name = request.param
    if name.endswith((".op4", ".pch")):
        op4 = request.getfixturevalue("op4")
    is_text = name in TEXTS
    return TEXTS[name].encode() if is_text else op4({"K": K}, binary="b" in name).read_bytes(), name


def test_line_ends_and_encodings_change_nothing(load, sample):
    content, name = sample
    expected = rows(load(*sample).A)
    if name != "binary.op4":
        text = content.decode()
        for variant in text.replace("\n", "\r\n"), text.rstrip(), text + "\n\n", "\ufeff" + text:
            assert rows(load(variant, name).A) == expected
        assert rows(load(text.encode("utf-16"), name).A) == expected


def test_damage_gives_a_model_or_an_error(load, sample):
    (content, name), rng, refused = sample, random.Random(0), 0
    for _ in range(100):
        try:
            load(damaged(content, rng), name)
        except cs.ModelError as error:
            assert name in str(error)
            refused += 1
    assert refused


def test_truncation_never_changes_a_number(load, sample):
    content, name = sample
    whole = sp.csr_array(load(*sample).A).toarray()
    for length in range(len(content) // 2, len(content)):
        try:
            cut = np.array(rows(load(content[:length], name).A))
        except cs.ModelError as error:
            assert name.endswith(".op4") or "line " in str(error), length
            continue
        # Abaqus and punch files state no size, so a cut between columns leaves a smaller matrix.
        assert len(cut) == len(whole) or name.endswith((".mtx", ".pch"))
        assert (cut == whole[: len(cut), : len(cut)]).all(), length


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (harwell_boeing(K).replace(f"RSA{3:25}", f"RSA{10**9:25}"), "line 3: .*limit"),
        (harwell_boeing(K).replace("RSA", "RSE"), "line 3: .*assembled"),
        (harwell_boeing(K).replace("\n2\n", "\n4\n", 1), "line 10: '4' is not .* 1 to 3"),
        (harwell_boeing(K, form="RUA").replace("RUA", "RSA"), "only one triangle"),
        (abaqus(K).replace("7,1, 7,1", "7,1, 7"), "line 5: "),
        (OPENFAST.replace("-2.000E-01", "*********"), "line 29: "),
        ('model linearized_model "m"\n  parameter Integer n = 2;\n', "OpenModelica.*savez"),
        ("function [A, B] = linearized_model()\n  A = [1];\n", "OpenModelica"),
        ("$ wing\nBEGIN BULK\nGRID    1\n", "Nastran.*DMIGPCH"),
        ("------- OpenFAST INPUT FILE -------\nA turbine\n", "OpenFAST.*lin"),
        ("** ELEMENT NUMBER 1\n*USER ELEMENT, NODES=2\n", "MATRIX GENERATE"),
    ],
    ids=lambda _: "",
)
def test_refusals(load, content, message):
    with pytest.raises(cs.ModelError, match=f"download: .*{message}"):
        load(content, "download")
