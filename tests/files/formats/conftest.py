import numpy as np
import pytest


@pytest.fixture
def op4(tmp_path):
    with np.printoptions():  # the import changes them
        library = pytest.importorskip("pyyeti.nastran.op4")

    def op4(matrices, **options):
        library.write(str(path := tmp_path / "model.op4"), matrices, **options)
        return path

    return op4
