import pytest

from ctrlstruct.algorithms.subsets.tuning import TUNING
from ctrlstruct.placement.reduction import search
from tests.placement.reduction.sweep import reduce_above


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(TUNING, "search_work", 0.05)
    monkeypatch.setattr(search, "_MESH", search._MESH._replace(scan_work=0.02))


@pytest.fixture
def low_limit(monkeypatch):
    reduce_above(monkeypatch, 50)
