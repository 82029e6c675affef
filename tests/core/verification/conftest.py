import pytest

from ctrlstruct.algorithms.modular import elimination
from ctrlstruct.algorithms.modular import pencil as ordering
from ctrlstruct.core.verification import rank


@pytest.fixture(params=["numpy", "compiled elimination", "wiedemann"])
def route(request, monkeypatch):
    """Send small systems down the routes that large ones take."""
    if request.param == "compiled elimination":
        monkeypatch.setattr(elimination, "MOST_STATES_IN_NUMPY", 0)
    if request.param == "wiedemann":
        monkeypatch.setattr(rank, "MAX_DENSE_RANK_STATES", 0)
        monkeypatch.setattr(ordering, "_FEW_STATES", 0)
    return request.param
