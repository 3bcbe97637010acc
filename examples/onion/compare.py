"""The bulb's centre in onion.dat, beside the ball that `solve` uses. Draws to a file, if named."""

import re
import sys
from pathlib import Path

import numpy as np

import raytrace_vf as vf
from raytrace_vf.thermal import solve


def draw(path, nodes, times, kelvins, centre, ball):
    import matplotlib.pyplot as plt
    from matplotlib.tri import Triangulation

    figure, (field, history) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    listed = re.findall(r"^\d+((?:, \d+){3,4})$", deck, re.MULTILINE)
    loops = [[int(word) - 1 for word in line.split(",")[1:]] for line in listed]
    fans = [
        [x[0], x[k], x[k + 1]] for x in loops if max(x) < len(nodes) for k in range(1, len(x) - 1)
    ]
    for side in (-1, 1):
        mesh = Triangulation(1000 * side * nodes[:, 0], 1000 * nodes[:, 1], fans)
        shades = field.tricontourf(mesh, kelvins[times == 1800][0] - 273.15, 16, cmap="inferno")
    figure.colorbar(shades, label="°C after 30 minutes")
    field.set(xlabel="mm", ylabel="mm", aspect="equal")
    history.plot(times / 60, ball - 273.15, "k", label="a ball of its volume, by solve")
    history.plot(times / 60, centre - 273.15, ".", label="the bulb, by CalculiX")
    history.set(xlabel="minutes", ylabel="centre, °C")
    history.legend()
    figure.savefig(path, dpi=100)


deck = Path("onion.inp").read_text()
tables = re.split(r"temperatures for set FLESH and time", Path("onion.dat").read_text())[1:]
rows = [np.array(table.split(), float) for table in tables]
times, kelvins = np.array([row[0] for row in rows]), np.array([row[2::2] for row in rows])
nodes = np.loadtxt(deck.splitlines()[1 : 1 + kelvins.shape[1]], delimiter=",")[:, 1:]
# The centre is the place that warms last.
centre = kelvins[:, kelvins[-1].argmin()]

scene = vf.load_scene("onion")
network = solve(scene, vf.view_factors(scene, tol=1e-3))
ball = np.interp(times, network.times, network.temperatures["bulb_15.centre"])
print("minutes  bulb, K  ball, K")
for time, ours, theirs in zip(times, centre, ball, strict=True):
    if time % 1800 == 0:
        print(f"{time / 60:7.0f}  {ours:7.2f}  {theirs:7.2f}")
print(f"They differ by {np.abs(centre - ball).max():.1f} K at most, in a rise of 17.8 K.")
if sys.argv[1:]:
    draw(sys.argv[1], nodes, times, kelvins, centre, ball)
