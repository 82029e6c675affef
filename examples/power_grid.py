"""Damp the swings of the IEEE 14-bus grid, and watch them. Needs the "examples" extra.

The lines and ratings are those of PYPOWER's case14. Inertia and damping are typical values.
"""

import numpy as np

import ctrlstruct as cs

try:
    from pypower.case14 import case14
    from pypower.idx_brch import BR_X, F_BUS, T_BUS
    from pypower.idx_gen import GEN_BUS, PMAX
except ModuleNotFoundError:
    raise SystemExit('This example needs PYPOWER: run pip install ".[examples]".') from None

case = case14()
buses, lines = np.eye(len(case["bus"])), case["branch"]
incidence = buses[lines[:, F_BUS].astype(int) - 1] - buses[lines[:, T_BUS].astype(int) - 1]
outflow = incidence.T @ (incidence / lines[:, BR_X, None])  # power for a change of each angle
generators = case["gen"][:, GEN_BUS].astype(int) - 1
ratings = case["gen"][:, PMAX]  # MW
inertia = 2 * 5 * ratings / case["baseMVA"] / (2 * np.pi * 60)  # H = 5 s at 60 Hz

# A load's angle follows its power balance. A generator's follows its speed, which swings.
speeds = len(buses) + np.arange(len(generators))
A = np.zeros((speeds[-1] + 1,) * 2)
A[: len(buses), : len(buses)] = -outflow / 0.5
A[generators] = np.eye(len(A))[speeds]
A[speeds, : len(buses)] = -outflow[generators] / inertia[:, None]
A[speeds, speeds] = -0.5
angle_names = [f"δ{bus + 1}" for bus in range(len(buses))]
speed_names = [f"ω{bus + 1}" for bus in generators]
grid = cs.as_model(A, states=angle_names + speed_names)

print("Loads take no orders, and a governor costs in proportion to its machine's rating.")
cost = dict(zip(speed_names, ratings, strict=True))
governors = cs.minimum_inputs(grid, forbidden=angle_names, cost=cost)
print(governors, cs.verify(cs.augment(grid, governors)), sep="\n", end="\n\n")

print("Tachometers alone satisfy the pattern, but cannot see all the angles drift together.")
tachometers = cs.minimum_sensors(grid, forbidden=angle_names)
blind = cs.controllability_margins(cs.dual(cs.augment(grid, tachometers)))
print(tachometers, f"Unobservable eigenvalues: {blind.uncontrollable.real}", sep="\n", end="\n\n")

print("A phasor meter measures an angle.")
meters = cs.minimum_sensors(grid, forbidden=speed_names)
seeing = cs.controllability_margins(cs.dual(cs.augment(grid, meters)))
print(meters, f"Unobservable eigenvalues: {seeing.uncontrollable.real}", sep="\n")

governors.plot().figure.savefig("power_grid.png", dpi=150)
print("Saved power_grid.png")
