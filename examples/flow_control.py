"""Place actuators and sensors together in an unstable flow.

The plant is the linearised Ginzburg-Landau equation of Chen and Rowley, "H2 optimal actuator and
sensor placement in the linearised complex Ginzburg-Landau system", J. Fluid Mech. 681, 2011. They
report least H2 norms of 46.1 with one actuator and one sensor, and of 34.0 with two of each.
"""

import numpy as np

import ctrlstruct as cs


def flow(places, nodes=100):
    """Return the plant, the devices on offer and the weights, as arguments of `best_loop`.

    The equation is ``q' = (γ d²/dx² - ν d/dx + μ(x)) q``, collocated on Hermite nodes. The states
    are the real parts of q and then its imaginary parts, so each device has two channels.
    """
    advection, diffusion, curvature = 2 + 0.4j, 1 - 1j, -0.01
    growth = 1.03 * (0.32 + np.sqrt(-2 * curvature * diffusion).real / 2) - 0.04  # 3% too much
    stretch = ((-curvature / (2 * diffusion)) ** 0.25).real
    roots = np.polynomial.hermite.hermgauss(nodes)[0]
    gaps = roots[:, None] - roots + np.eye(nodes)
    weights = np.exp(-(roots**2) / 2) * gaps.prod(axis=1)  # of barycentric interpolation
    x, D = roots / stretch, stretch * (weights[:, None] / weights / gaps - np.eye(nodes))
    A = diffusion * D @ D - advection * D + np.diag(growth + curvature * x**2 / 2)
    widths = np.diff(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]])
    shapes = {f"{place:g}": np.exp(-((x - place) ** 2) / 0.32) for place in places}
    return {
        "model": np.kron(np.eye(2), A.real) + np.kron([[0, -1], [1, 0]], A.imag),
        "candidates": {name: np.kron(np.eye(2), b).T for name, b in shapes.items()},
        "sensor_candidates": {name: np.kron(np.eye(2), b * widths) for name, b in shapes.items()},
        "Q": 49 * np.r_[widths, widths],
        "QN": 0.5,
        "RN": 2e-8,
    }


if __name__ == "__main__":
    places = np.linspace(-10, 10, 81)
    loops = [cs.best_loop(**flow(places), actuators=k, sensors=k) for k in (1, 2)]
    for loop, published in zip(loops, (46.1, 34.0), strict=True):
        print(loop)
        print(f"Its H2 norm is {loop.h2_norm:.1f}, and the paper's is {published}.\n")
    loops[1].plot(positions=places).figure.savefig("flow_control.png", dpi=120)
    print("Saved flow_control.png")
