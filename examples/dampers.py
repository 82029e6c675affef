"""Place and size three dampers in a building whose stiffness is known only to ±10%.

Then shake it, with and without them.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlstruct as cs

storeys = 10
drift = np.eye(storeys) - np.eye(storeys, k=-1)  # of each storey, from the floors' positions
M = 1.1e6 * np.eye(storeys)  # kg
K = drift.T @ np.diag(np.linspace(1.6e9, 0.6e9, storeys)) @ drift  # N/m


def frame(stiffness):
    """Return the building, whose floors all feel the ground's acceleration."""
    bare = cs.from_second_order(M, stiffness * K, damping=0.15 * M + 1e-3 * K)
    return cs.as_model(bare, disturbances=-M.diagonal(), performance=drift)


frames = {"soft": frame(0.9), "nominal": frame(1.0), "stiff": frame(1.1)}

# A damper is a brace whose force follows the rate of its own storey's drift.
braces = {f"storey{k + 1}": row for k, row in enumerate(drift)}
rates = {name: np.r_[0 * row, row] for name, row in braces.items()}
loop = cs.best_loop(
    frames,
    actuators=3,
    sensors=3,
    candidates=braces,
    sensor_candidates=rates,
    collocated=True,
    local=True,
    Q=1 / 0.02**2,  # a drift of 2 cm
    R=1 / 1e7**2,  # costs as much as a force of 10 MN
    QN=0.1,
)
print(loop)

# Twenty seconds of ground motion that swells and dies away.
time = np.arange(0, 20, 0.01)
ground = np.random.default_rng(0).normal(size=len(time)) * 2 * time * np.exp(-time / 3)
bare, damped = {}, {}
for name, point in loop.points.items():
    bare[name] = ct.forced_response(point.plant[:storeys, 0], time, ground).outputs
    damped[name] = ct.forced_response(point.closed_loop[:storeys, 0], time, ground).outputs
peaks = [1e3 * np.abs(list(drifts.values())).max(axis=2) for drifts in (bare, damped)]
print(f"\nThe largest drift falls from {peaks[0].max():.0f} mm to {peaks[1].max():.0f} mm.")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), width_ratios=[2, 1], layout="tight")
levels = np.arange(1, storeys + 1)
styles = [("no dampers", "#858585"), ("three dampers", "#0072B2")]
for drifts, peak, (label, colour) in zip((bare, damped), peaks, styles, strict=True):
    left.plot(time, 1e3 * drifts["soft"][0], color=colour, label=label)
    right.fill_betweenx(levels, peak.min(axis=0), peak.max(axis=0), color=colour, alpha=0.6)
right.plot([0] * 3, loop.actuators.indices + 1, ">", color="#D55E00", clip_on=False, ms=10)
left.set(xlabel="time (s)", ylabel="drift (mm)", title="The first storey of the soft building")
right.set(xlabel="largest drift (mm)", ylabel="storey", yticks=levels, xlim=0)
right.set_title("Soft to stiff; ▶ marks a damper")
left.legend(frameon=False)
figure.savefig("dampers.png", dpi=150)
print("Saved dampers.png")
