"""Compare the latest time with the similarity solution. With a file's name, also draw it."""

import re
import sys
from pathlib import Path

import numpy as np

from raytrace_vf.thermal import STEFAN_BOLTZMANN, vertical_plate

PLATE, AIR, EMISSIVITY = 388.15, 293.15, 0.9
VISCOSITY, CONDUCTIVITY, PRANDTL, GRAVITY = 1.963e-5, 0.029012, 0.70809, 9.814
FOOT, HEIGHT, STATION = 0.01, 0.1, 0.06
CASE = Path(__file__).parent


def first_list(path, after):
    text = path.read_text().partition(after)[2]
    listed = re.search(r"\d+\s*\((.*?)\n\)", text, re.DOTALL)[1]
    return np.array(re.sub("[()]", " ", listed).split(), float)


def similar_gradient(height):
    grashof = GRAVITY * (PLATE - AIR) / AIR * height**3 / VISCOSITY**2
    return -(PLATE - AIR) * vertical_plate(PRANDTL)[1] * (grashof / 4) ** 0.25 / height


def draw(path, x, y, kelvins, heights, gradients):
    import matplotlib.pyplot as plt

    figure, (field, wall) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    figure.colorbar(field.pcolormesh(x, y, kelvins - 273.15, cmap="inferno"), label="°C")
    field.set(xlabel="x, m", ylabel="y, m", aspect="equal")
    wall.plot(heights, -similar_gradient(heights) / 1000, "k", label="similarity solution")
    wall.plot(heights, -gradients / 1000, ".", label="OpenFOAM")
    wall.set(xlabel="height on the plate, m", ylabel="wall gradient, -K/mm", ylim=(0, None))
    wall.legend()
    figure.savefig(path, dpi=100)


latest = max((each for each in CASE.iterdir() if each.name.isdecimal()), key=lambda x: int(x.name))
points = first_list(CASE / "constant/polyMesh/points", "}").reshape(-1, 3)
x, y = (np.unique(points[:, axis].round(7)) for axis in (0, 1))
kelvins = first_list(latest / "T", "internalField").reshape(len(y) - 1, len(x) - 1)
heights = (y[1:] + y[:-1]) / 2 - FOOT
on_plate = (heights > 0) & (heights < HEIGHT)
heights, gradients = heights[on_plate], (kelvins[on_plate, 0] - PLATE) / (x[1] / 2)

found, expected = np.interp(STATION, heights, gradients), similar_gradient(STATION)
print(f"Wall gradient at {STATION} m: {found / 1000:.2f} K/mm")
print(f"Similarity solution: {expected / 1000:.2f} K/mm, a ratio of {found / expected:.3f}")
convected = -CONDUCTIVITY * gradients.mean() * HEIGHT
print(f"Convected: {convected:.2f} W for each metre of width")
if (latest / "qr").exists():
    radiated = -first_list(latest / "qr", "plate").mean() * HEIGHT
    into_black = EMISSIVITY * STEFAN_BOLTZMANN * (PLATE**4 - AIR**4) * HEIGHT
    print(f"Radiated: {radiated:.2f} W, a share of {radiated / (radiated + convected):.3f}")
    print(f"Into black surroundings as cold as the air: {into_black:.2f} W")
if sys.argv[1:]:
    draw(sys.argv[1], x, y, kelvins, heights, gradients)
