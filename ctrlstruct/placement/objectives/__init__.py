"""The objectives of placement. Importing one enters it in the registry, in this order."""

from ctrlstruct.placement.objectives import lqr, mean_energy  # noqa: F401
