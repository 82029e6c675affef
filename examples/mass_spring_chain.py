"""Calm a chain of masses that its one motor cannot.

    wall ~ m1 ~ m2 ~ m3    m4 ~ m5 ~ wall

Each ~ is a spring and a damper. A motor pushes m1, but the link from m3 to m4 has come off.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlstruct as cs

masses = np.array([1.0, 1.5, 1.2, 2.0, 0.8])  # kg
springs = np.array([6.0, 4.0, 5.0, 0.0, 3.0, 7.0])  # N/m, from wall to wall
stretch = np.eye(6, 5) - np.eye(6, 5, k=-1)
stiffness = stretch.T @ np.diag(springs) @ stretch / masses[:, None]
A = np.block([[np.zeros((5, 5)), np.eye(5)], [-stiffness, -0.005 * stiffness]])
positions, velocities = ([f"{letter}{k}" for k in range(1, 6)] for letter in "xv")
B, C = np.eye(10)[5] / masses[0], np.eye(5, 10)
plant = ct.ss(A, B, C, 0, states=positions + velocities, inputs="motor", outputs=positions)

print(cs.diagnose(plant), end="\n\n")

# A force changes a velocity. Nothing sets a position directly.
choice = cs.minimum_inputs(plant, forbidden=positions)
print(choice, end="\n\n")

better = cs.augment(plant, choice)
print(cs.verify(better), end="\n\n")

gain, _, poles = ct.lqr(better, 10 * np.eye(10), np.eye(better.ninputs))
closed_loop = ct.ss(better.A - better.B @ gain, better.B, better.C, 0)
before, after = (-1 / modes.real.max() for modes in (plant.poles(), poles))
print(f"With LQR on {' and '.join(better.input_labels)}, the slowest time constant")
print(f"falls from {before:.0f} s to {after:.1f} s.")

figure, axes = plt.subplots(2, figsize=(7, 4.5), sharex=True, sharey=True, layout="constrained")
plt.setp(axes, ylabel="position (m)")
start = np.r_[0.1, -0.05, 0.1, -0.1, 0.05, np.zeros(5)]
for ax, system, title in (axes[0], plant, "Open loop"), (axes[1], closed_loop, "With LQR"):
    response = ct.initial_response(system, np.linspace(0, 15, 600), start)
    ax.set_prop_cycle(color=["#0072B2", "#56B4E9", "#009E73", "#D55E00", "#E69F00"])
    lines = ax.plot(response.time, response.outputs.T)
    ax.set_title(title)
axes[1].set_xlabel("time (s)")
figure.legend(lines, positions, loc="outside right center", frameon=False)
figure.savefig("mass_spring_chain.png", dpi=150)
print("Saved mass_spring_chain.png")
