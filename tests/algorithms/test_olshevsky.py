"""The paper's algorithm must reach the optimum by itself, from a start that knows nothing."""

import pytest

import ctrlstruct as cs
from ctrlstruct.algorithms import olshevsky as placement
from tests.families import FAMILIES, family, feasible_forbidden


@pytest.mark.parametrize("name", FAMILIES)
def test_a_poor_start_ends_at_the_optimum_within_the_bound_on_phases(name, monkeypatch):
    A = family(name, 20_000)
    n = A.shape[0]
    other = cs.minimum_inputs(A[::-1][:, ::-1])
    forbidden = feasible_forbidden(n - 1 - other.indices, n, share=0.3)
    good = cs.minimum_inputs(A, forbidden=forbidden, method="augmentation")
    monkeypatch.setattr(placement, "_FEW_STATES", n)
    poor = cs.minimum_inputs(A, forbidden=forbidden, method="augmentation")
    assert len(poor) == len(good) == len(other)
    assert poor.certificate().check()
    assert max(2, good.phases) <= poor.phases <= 6 * n**0.5
