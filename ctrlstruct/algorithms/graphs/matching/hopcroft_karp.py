"""The former home of `reach`."""

from ctrlstruct.algorithms.graphs.components import reach as reach
