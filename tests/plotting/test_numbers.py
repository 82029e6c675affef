"""The pictures of ranks and of margins."""

import numpy as np
import pytest

import ctrlstruct as cs
from ctrlstruct.plotting.charts import plot_ranks
from ctrlstruct.plotting.margins import plot_margins
from tests.plotting import reading

SPECTRA = {
    "zero": [0, 0, 0],
    "undamped": [1j, -1j, 2j, -2j],
    "unstable": [3, 0.5 + 0.1j, 0.5 - 0.1j],
    "stiff": [-1e-6, -1e8, 2e-3, -1 + 1e4j, -1 - 1e4j, -5 + 0.01j, -5 - 0.01j, 0],
    "tiny": [-1e-20, -2e-20 + 1e-20j, -2e-20 - 1e-20j],
    "huge": [-1e12 + 3e12j, -1e12 - 3e12j],
    "rounded": [-1 + 1e-17j, -2, 1e-17],
}


def points(ax, marker):
    lines = [line for line in ax.lines if line.get_marker() == marker]
    return [complex(x, y) for line in lines for x, y in line.get_xydata()]


def margins_plot(eigenvalues, margins, discrete=False):
    margins = np.array(margins, dtype=float)
    eigenvalues = np.array(eigenvalues, dtype=complex)
    return plot_margins(eigenvalues, margins, margins == 0, discrete=discrete, ax=None, title=None)


@pytest.mark.parametrize(
    ("ranks", "n", "nominal"),
    [
        ((4, 4), 4, 4),
        ((55, 48, 55), 55, 3),
        ((3481,) * 200, 3481, None),
        ((0,), 0, 0),
        ((0,), 1, 0),
    ],
)
def test_each_trial_is_marked_at_its_rank(ranks, n, nominal):
    plot = plot_ranks(ranks, n, nominal, ax=None, title=None)
    ax = plot.axes[0, 0]
    assert points(ax, "o") == [complex(k, rank) for k, rank in enumerate(ranks) if rank == n]
    assert points(ax, "X") == [complex(k, rank) for k, rank in enumerate(ranks) if rank < n]
    levels = [line.get_ydata()[0] for line in ax.lines if line.get_marker() == "None"]
    assert levels == ([n] if nominal is None else [n, nominal])
    assert all(ax.viewLim.fully_containsy(rank) for rank in (*ranks, *levels))
    assert ax.get_title().startswith(f"Full rank in {ranks.count(n)} of {len(ranks)} ")
    assert len(reading.legend(plot)) == len(ax.lines)
    reading.assert_texts_are_clear(plot.figure)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("name", SPECTRA)
def test_every_eigenvalue_and_the_boundary_are_in_view(name, discrete):
    first, *rest = SPECTRA[name]
    plot = margins_plot(SPECTRA[name], [0, *np.geomspace(1e-9, 1, len(rest))], discrete)
    ax = plot.axes[0, 0]
    assert points(ax, "x") == [first]
    assert [complex(*dot) for dot in ax.collections[0].get_offsets()] == rest[::-1]
    assert (np.diff(ax.collections[0].get_sizes()) > 0).all()
    (boundary,) = (line for line in ax.lines if line.is_dashed())
    if discrete:
        assert np.hypot(*boundary.get_data()) == pytest.approx(1)
    else:
        assert set(boundary.get_xdata()) == {0}
    for point in (first, *rest, *((1, -1, 1j, -1j) if discrete else (0,))):
        assert ax.viewLim.fully_contains(point.real, point.imag)
    reading.assert_texts_are_clear(plot.figure)


def test_slow_modes_are_apart_from_each_other_and_from_the_boundary():
    ax = margins_plot([-1e6, -1e-2, -1e-4, 1e-4], [1, 1, 1, 1]).axes[0, 0]
    across = ax.transData.transform([(x, 0) for x in (-1e6, -1e-2, -1e-4, 0, 1e-4)])[:, 0]
    assert np.diff(across).min() > 20


def test_repeated_eigenvalues_are_counted_by_kind():
    plot = margins_plot([-1, -1, -1 + 1e-9, -1, -1, -2], [0, 0, 0, 0.1, 0.1, 0.1])
    ax = plot.axes[0, 0]
    assert [(text.get_text(), text.xy) for text in ax.texts] == [("×3", (-1, 0)), ("×2", (-1, 0))]
    assert ax.get_title() == "3 of 6 modes uncontrollable"
    assert reading.legend(plot) == ["controllable (3)", "uncontrollable (3)", "stability boundary"]


@pytest.mark.parametrize("discrete", [False, True])
def test_many_real_eigenvalues_rise_by_their_margins(discrete):
    eigenvalues, margins = -np.geomspace(0.1, 1e4, 200), np.r_[0, np.geomspace(1e-9, 0.1, 199)]
    plot = margins_plot(eigenvalues, margins, discrete)
    ax = plot.axes[0, 0]
    assert points(ax, "o") == list(eigenvalues[1:] + 1j * margins[1:])
    (cross,) = points(ax, "x")
    assert cross.real == eigenvalues[0]
    assert ax.get_ylim()[0] < cross.imag < margins[1]
    boundaries = [line.get_xdata()[0] for line in ax.lines if line.is_dashed()]
    assert boundaries == ([-1, 1] if discrete else [0])
    reading.assert_texts_are_clear(plot.figure)


def test_lost_modes_do_not_stretch_the_colour_scale():
    # The copy of -1 that is within reach shares the margin of the lost one.
    margins = cs.controllability_margins(np.diag([-1, -1, -2, -3]), np.ones(4))
    scale = margins.plot().axes[0, 0].collections[0].norm
    assert 1e-3 < scale.vmin <= margins.margins[:2].min()
