"""A new file format is one record in the list, and then works everywhere."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import ctrlstruct as cs
from ctrlstruct.cli import main
from ctrlstruct.files import registry
from ctrlstruct.files.record import Contents, Format
from ctrlstruct.model.names import Names


def read(source, request):
    _, states, *rows = map(str.split, source.text.splitlines())
    return Contents({request.role: np.array(rows, dtype=float)}, Names.given(states))


def write(model, file):
    np.savetxt(file, model.A, header="toy matrix\n" + " ".join(model.states), comments="")


TOY = Format(read, lambda source: source.starts("toy matrix\n"), write=write, suffix=".toy")
TANKS = cs.as_model([[-1, 0], [0.5, -2]], states=["upper", "lower"])


@pytest.fixture(autouse=True)
def toy(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "FORMATS", [*registry.FORMATS, TOY])
    monkeypatch.chdir(tmp_path)
    cs.save(TANKS, "tanks.toy")


def test_it_loads_under_any_name_wrapping_and_encoding():
    text = Path("tanks.toy").read_text()
    Path("other.gz").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    for path in "tanks.toy", "other.gz":
        model = cs.load(path)
        assert (model.states, model.A.tolist()) == (TANKS.states, TANKS.A.tolist())
    assert cs.load("tanks.toy", E="tanks.toy").E.tolist() == TANKS.A.tolist()


@pytest.mark.parametrize("option", [{"select": "A"}, {"directed": True}, {"columns": [0, 1]}])
def test_options_that_it_lacks_are_refused(option):
    with pytest.raises(cs.ModelError, match=rf"tanks.toy: .*{next(iter(option))}= does not apply"):
        cs.load("tanks.toy", **option)


def test_the_command_line_reads_and_writes_it(capsys):
    assert main(["inputs", "tanks.toy", "--output", "out.toy", "--plot", "out.svg"]) == 0
    assert "states:  upper" in capsys.readouterr().out
    assert "upper" in Path("out.svg").read_text(encoding="utf-8")
    main(["sensors", "out.toy", "--json"])
    assert json.loads(capsys.readouterr().out)["states"] == ["lower"]
    main(["inputs", "tanks.toy", "--output", "out.txt"])
    assert "must end in .mat, .npz, .csv or .toy" in capsys.readouterr().err
