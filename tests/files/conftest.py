import pytest
import scipy.io

import ctrlstruct as cs
from tests.files.formats.writing import write_73


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="model.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(write):
    """Load text or bytes as a file of the given name."""
    return lambda content, name="model.csv", **options: cs.load(write(content, name), **options)


@pytest.fixture(params=["5", "7", "7.3"])
def mat(request, tmp_path):
    def mat(content, **options):
        path = tmp_path / "model.mat"
        if request.param == "7.3":
            write_73(path, content)
        else:
            scipy.io.savemat(path, content, do_compression=request.param == "7")
        return cs.load(path, **options)

    return mat
