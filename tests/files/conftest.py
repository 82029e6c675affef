import pytest

import ctrlstruct as cs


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
