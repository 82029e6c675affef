"""Balance two pendulums on one cart. The pattern says yes; equal lengths say no."""

import matplotlib.pyplot as plt
from sympy import cos, sin, symbols

import ctrlstruct as cs

angles, rates, u = symbols("θ1 θ2"), symbols("ω1 ω2"), symbols("u")
M, m, g, l1, l2, length = symbols("M m g l1 l2 l", positive=True)


def upright(lengths, values=None):
    """Linearise about the top: two bobs of mass m, on a cart of mass M that u pushes."""
    arms = list(zip(angles, rates, lengths, strict=True))
    pull = sum(m * sin(θ) * (arm * ω**2 - g * cos(θ)) for θ, ω, arm in arms)
    acceleration = (u + pull) / (M + sum(m * sin(θ) ** 2 for θ in angles))
    equations = dict(zip(angles, rates, strict=True))
    equations |= {ω: (g * sin(θ) - acceleration * cos(θ)) / arm for θ, ω, arm in arms}
    at_rest = dict.fromkeys([*angles, *rates, u], 0)
    return cs.from_equations(equations, inputs=u, at=at_rest | (values or {}))


unequal, equal = upright([l1, l2]), upright([length, length])
print("With lengths l1 and l2:", cs.verify(unequal), sep="\n", end="\n\n")
print("With one length l:", cs.diagnose(equal), cs.verify(equal), sep="\n", end="\n\n")

# A torque at a hinge changes a rate, and nothing sets an angle directly.
repair = cs.nominal_inputs(equal, forbidden=angles)
print(repair, cs.verify(cs.augment(equal, repair)), sep="\n")

built = upright([length, length], {M: 2, m: 0.3, g: 9.81, length: 0.5})
figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
cs.controllability_margins(built).plot(axes[0], "Equal lengths: the cart alone")
repaired = cs.augment(built, repair)
cs.controllability_margins(repaired).plot(axes[1], f"With a torque on {repair.states[0]}")
figure.savefig("two_pendulums.png", dpi=150)
print("Saved two_pendulums.png")
