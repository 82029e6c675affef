"""Place pressure loggers so that they tell which junction of a water network leaks.

The demands of three districts are unknown, and must raise no alarm.
"""

import numpy as np

import ctrlstruct as cs

# fmt: off
junctions = {  # on the map, in km
    "works": (0, 2), "mill": (1.2, 2), "north": (2.2, 3.2), "market": (2.6, 1.9),
    "south": (2, 0.6), "school": (3.8, 3.3), "bridge": (4.2, 1.8), "docks": (3.7, 0.3),
    "park": (5.3, 2.9), "station": (5.6, 1), "hill": (6.6, 3.4), "farm": (7.7, 2.8),
}
pipes = [
    ("works", "mill"), ("mill", "north"), ("mill", "market"), ("mill", "south"),
    ("north", "school"), ("market", "school"), ("market", "bridge"), ("south", "docks"),
    ("docks", "bridge"), ("school", "park"), ("bridge", "park"), ("bridge", "station"),
    ("docks", "station"), ("park", "hill"), ("hill", "farm"),
]
# fmt: on

# The states are the heads, in m. Near the operating point, a pipe's flow is proportional to the
# difference of its heads, and the junctions store 0.01 m³ for each metre.
names = list(junctions)
conductance = np.zeros((len(names), len(names)))  # m²/s
for ends in pipes:
    i, j = map(names.index, ends)
    conductance[i, j] = conductance[j, i] = 0.02 / np.hypot(*np.subtract(*map(junctions.get, ends)))
A = conductance - np.diag(conductance.sum(axis=1))
A[0, 0] -= 0.05  # to the reservoir, whose level is known
demands = {f"{name} demand": {name: -1} for name in ("market", "docks", "hill")}
network = cs.as_model(A, E=0.01 * np.eye(len(names)), states=names, disturbances=demands)
leaks = ["north", "south", "bridge", "station", "farm"]

print("One logger makes the network observable, if the demands are known:")
print(cs.minimum_sensors(network))

alarm = cs.fault_sensors(network, faults=leaks, goal="detect")
print("\nTo notice a leak, whatever the demands do:")
print(alarm)

loggers = cs.fault_sensors(network, faults=leaks)
report = cs.verify(network, loggers)
print("\nTo tell where it is:")
print(loggers)
print(report)

no_access = cs.fault_sensors(network, faults=leaks, forbidden=["hill", "farm"])
print("\nWithout access to the hill and the farm, a leak there looks like demand:")
print(no_access)

loggers.plot(positions=junctions).figure.savefig("leaks.png", dpi=130)
