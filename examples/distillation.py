"""Choose two thermometers for a distillation column, pair them with its valves, and tune PI loops.

Then raise the feed on the nonlinear model. The column is Skogestad's "column A" at constant
holdup: 41 stages from the reboiler up, with flows in kmol/min.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlstruct as cs

stages, feed_stage, volatility, holdup = 41, 20, 1.5, 0.5
nominal = {"reflux": 2.70629, "boilup": 3.20629, "feed": 1.0, "feed_fraction": 0.5}


def balances(time, x, inputs, params):
    """Return how fast the light component's fraction changes on each stage."""
    reflux, boilup, feed, fraction = inputs
    liquid = np.where(np.arange(1, stages) > feed_stage, reflux, reflux + feed)
    rising = boilup * volatility * x[:-1] / (1 + (volatility - 1) * x[:-1]) - liquid * x[1:]
    gained = -np.diff(rising, prepend=0, append=0)
    gained[0] -= (reflux + feed - boilup) * x[0]
    gained[feed_stage] += feed * fraction
    gained[-1] -= (boilup - reflux) * x[-1]
    return gained / holdup


column = ct.nlsys(balances, None, states=stages, inputs=list(nominal))
flows = list(nominal.values())
settling = ct.input_output_response(column, [0, 1e4], flows, 0.5, solve_ivp_method="BDF")
steady = settling.states[:, -1]
linear = cs.linearize(column, steady, flows)

# The feed wanders over some 100 minutes, and the two products are to stay pure.
wander = ct.tf(np.sqrt(2 * 100), [100, 1])  # gives white noise an RMS of 1
products = np.eye(stages)[[0, -1]]
plant = cs.as_model(
    ct.ss(linear.A, linear.B, products, 0, inputs=list(nominal), outputs=["bottom", "top"]),
    disturbances=["feed", "feed_fraction"],
    performance=["bottom", "top"],
    filters={"feed": 0.2 * wander, "feed_fraction": 0.1 * wander},
)

# A stage is 13.5 K colder when it holds only the light component.
thermometers = {f"T{k}": -13.5 * np.eye(len(plant.states))[k] for k in (0, 8, 16, 28, 36)}
loop = cs.best_loop(
    plant,
    actuators=0,
    sensors=2,
    sensor_candidates=thermometers,
    sensor_dynamics=ct.tf(1, [1, 1]),  # a lag of one minute
    local=True,
    integral=True,
    Q=1e4,
    R=0.1,
    QI=1e-3,
    min_phase_margin=45,
)
print(loop)

# The same controller on the nonlinear column, whose feed rises by 20% after ten minutes.
controller, rows = loop.controller, loop.sensors.output_matrix()[:, :stages]


def controlled(time, state, change, params):
    """Close the loops. The references stay, so the controller sees the temperatures' changes."""
    x, integrals = state[:stages], state[stages:]
    readings = np.r_[rows @ (x - steady), 0, 0]
    valves = controller.output(time, integrals, readings)
    rates = balances(time, x, flows + np.r_[valves, change, 0], params)
    return np.r_[rates, controller.dynamics(time, integrals, readings)]


time = np.linspace(0, 300, 301)
step, options = 0.2 * (time >= 10), {"solve_ivp_method": "BDF", "solve_ivp_kwargs": {"rtol": 1e-6}}
closed = ct.nlsys(controlled, None, states=stages + 2, inputs=1)
held = ct.input_output_response(closed, time, step, np.r_[steady, 0, 0], **options).states
left = ct.input_output_response(column, time, [*flows[:2], 1 + step, 0.5], steady, **options).states
impurities = [100 * np.array([x[0], 1 - x[stages - 1]]) for x in (left, held)]
peaks = np.max(impurities, axis=(1, 2))
print(f"\nThe impurity peaks at {peaks[1]:.1f}%, and at {peaks[0]:.0f}% without control.")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="tight")
for ax, name, alone, with_loops in zip(axes, ["bottom", "top"], *impurities, strict=True):
    ax.plot(time, alone, color="#858585", label="no control")
    ax.plot(time, with_loops, color="#0072B2", label="two PI loops")
    ax.set(xlabel="time (min)", ylim=(0, 3), title=f"The {name} product, after 20% more feed")
axes[0].set_ylabel("impurity (%)")
axes[0].legend(frameon=False)
figure.savefig("distillation.png", dpi=150)
print("Saved distillation.png")
