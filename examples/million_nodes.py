"""Control a scale-free network of a million nodes, and count the nodes and the signals."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import ctrlstruct as cs

n = 1_000_000
rng = np.random.default_rng(0)
# Three edges to a node, with in- and out-degrees that follow a power law of exponent 2.5.
sources, targets = (rng.permutation(n)[(n * rng.random(3 * n) ** 3).astype(int)] for _ in range(2))
network = sp.csr_array((np.ones(3 * n, dtype=bool), (targets, sources)), shape=(n, n))

choice = cs.minimum_inputs(network)
print(choice, choice.certificate(), "", sep="\n")

print("Nodes that decay by themselves can share a signal, but each must still be reached.")
print("decaying   actuated    signals")
shares, luck, results = [0, 0.25, 0.5, 0.75, 1], rng.random(n), []
for share in shares:
    choice = cs.minimum_inputs(network + sp.diags_array(luck < share, dtype=bool))
    results.append((len(choice), choice.signals))
    print(f"{share:8.0%} {len(choice):10,} {choice.signals:10,}")

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
actuated, signals = np.transpose(results) / n
ax.plot(shares, actuated, "o-", color="#D55E00", label="actuated nodes")
ax.plot(shares, signals, "s--", color="#0072B2", label="independent signals")
ax.set(xlabel="share of nodes that decay by themselves", ylabel="fewest needed, per node")
ax.legend(frameon=False)
figure.savefig("million_nodes.png", dpi=150)
print("Saved million_nodes.png")
