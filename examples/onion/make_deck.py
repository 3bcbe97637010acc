"""Write onion.inp: a bulb in a closed oven, axisymmetric about y, in metres and kelvin."""

from itertools import pairwise
from pathlib import Path

import numpy as np

# Rosenau's bulb of 2 in, and its flesh.
SINES = [0.83224, 0.36899, 0.046215, 0.0074205, 0.082203]
SINES += [-0.011482, 0.019413, 0.007497, 0.014527, -0.0046454]
RADIUS, HEIGHT = 0.0254, 0.0762
RADIAL, AXIAL, DENSITY, SPECIFIC_HEAT = 0.3756, 0.5192, 941.9, 3894.0
# Assumed, as in the scene `onion`.
START, OVEN, EMISSIVITY, FILM = 293.15, 310.93, 0.9, 5.0
LAYERS, RINGS = 40, 10

nodes, elements = {}, {"BULB": [], "OVEN": []}
radiating = {"BULB": [], "OVEN": []}


def add(part, corners, radiating_side=None):
    """An element, counter-clockwise. At a tip, two of its corners are one."""
    numbers = [nodes.setdefault((round(x, 9), round(y, 9)), len(nodes) + 1) for x, y in corners]
    label = sum(map(len, elements.values())) + 1
    elements[part].append((label, list(dict.fromkeys(numbers))))
    if radiating_side is not None:
        radiating[part].append((label, elements[part][-1][1].index(numbers[radiating_side]) + 1))


heights = HEIGHT * (1 - np.cos(np.linspace(0, np.pi, LAYERS + 1))) / 2
radii = RADIUS * np.sin(np.outer(heights / HEIGHT * np.pi, np.arange(1, 11))) @ SINES
for (low, below), (high, above) in pairwise(zip(heights, radii, strict=True)):
    for inner, outer in pairwise(np.linspace(0, 1, RINGS + 1)):
        corners = [(inner * below, low), (outer * below, low)]
        add(
            "BULB",
            [*corners, (outer * above, high), (inner * above, high)],
            1 if outer == 1 else None,
        )
bulb_nodes = len(nodes)

# The oven's floor, wall and roof, each a strip of elements with its inner side first.
floor, wall, roof = -0.04, 0.1, 0.12
for start, end in pairwise(np.array([(0, floor), (wall, floor), (wall, roof), (0, roof)])):
    outward = 0.002 * np.sign(end - start)[::-1] * [1, -1]
    for a, b in pairwise(np.linspace(start, end, 7)):
        add("OVEN", [b, a, a + outward, b + outward], 0)

lines = ["*NODE, NSET=NALL", *(f"{k}, {x:.9f}, {y:.9f}" for (x, y), k in nodes.items())]
for part, members in elements.items():
    for size in (3, 4):
        rows = [", ".join(map(str, [k, *each])) for k, each in members if len(each) == size]
        lines += [f"*ELEMENT, TYPE=CAX{size}, ELSET={part}", *rows] * bool(rows)
lines += [
    f"*NSET, NSET=FLESH, GENERATE\n1, {bulb_nodes}",
    f"*NSET, NSET=WALLS, GENERATE\n{bulb_nodes + 1}, {len(nodes)}",
    "*PHYSICAL CONSTANTS, ABSOLUTE ZERO=0., STEFAN BOLTZMANN=5.670374419e-8",
    f"*MATERIAL, NAME=ONION\n*CONDUCTIVITY, TYPE=ORTHO\n{RADIAL}, {AXIAL}, {RADIAL}",
    f"*DENSITY\n{DENSITY}\n*SPECIFIC HEAT\n{SPECIFIC_HEAT}",
    *(f"*SOLID SECTION, ELSET={part}, MATERIAL=ONION" for part in elements),
    f"*INITIAL CONDITIONS, TYPE=TEMPERATURE\nFLESH, {START}\nWALLS, {OVEN}",
    "*STEP, INC=1000\n*HEAT TRANSFER, DIRECT\n20., 7200.",
    f"*BOUNDARY\nWALLS, 11, 11, {OVEN}",
    "*FILM",
    *(f"{k}, F{side}, {OVEN}, {FILM}" for k, side in radiating["BULB"]),
    "*RADIATE",
    *(f"{k}, R{side}CR, {OVEN}, {EMISSIVITY}" for each in radiating.values() for k, side in each),
    "*VIEWFACTOR, READ",
    "*NODE PRINT, NSET=FLESH, FREQUENCY=15\nNT",
    "*END STEP\n",
]
Path("onion.inp").write_text("\n".join(lines))
