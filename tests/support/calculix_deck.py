"""Shapiro's case as slabs, each held at its back, so that the fronts show the factors."""

CONDUCTANCE = 50  # of a slab, W/(m² K)
# Element number, half width, and the heights of its two faces.
BRICKS = {7: (0.5, -0.1, 0), 2: (0.5, 1, 1.1), 4: (0.25, 0.7499, 0.7501)}
BLOCKER = ["4, R1CR, 200., 0.9", "4, R2CR, 350., 0.2"]


def deck(write, blocker=BLOCKER, cavity="", read="*VIEWFACTOR, READ"):
    nodes, elements = ["*NODE, NSET=ALL"], []
    for number, (half, *heights) in BRICKS.items():
        corners = [
            (x, y, z)
            for z in heights
            for x, y in ((-half, -half), (half, -half), (half, half), (-half, half))
        ]
        nodes += [f"{10 * number + k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(corners)]
        elements.append(f"{number}, " + ", ".join(str(10 * number + k) for k in range(8)))
    write(
        "mesh.msh",
        "\n".join(
            [*nodes, "*ELEMENT, TYPE=C3D8, ELSET=SOLID", *elements, "*ELSET, ELSET=LOWER", "7", ""]
        ),
    )
    held = {
        **dict.fromkeys(range(70, 74), 900),
        **dict.fromkeys(range(24, 28), 300),
        **dict.fromkeys(range(40, 48), 1100),
    }
    lines = [
        "*INCLUDE, INPUT=mesh.msh",
        "*PHYSICAL CONSTANTS, ABSOLUTE ZERO=0., STEFAN BOLTZMANN=5.670374419e-8",
        f"*MATERIAL, NAME=SLAB\n*CONDUCTIVITY\n{CONDUCTANCE / 10}",
        "*SOLID SECTION, ELSET=SOLID, MATERIAL=SLAB",
        "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 600.",
        "*STEP\n*HEAT TRANSFER, STEADY STATE\n1., 1.\n*BOUNDARY",
        *(f"{node}, 11, 11, {kelvin}." for node, kelvin in held.items()),
        f"*RADIATE{cavity}\nLower, R2CR, 300., 0.8",
        *blocker,
        f"*RADIATE{cavity}\n2, R1CR, 250., 0.5\n{read}\n*NODE PRINT, NSET=ALL\nNT\n*END STEP\n",
    ]
    return write("job.inp", "\n".join(line for line in lines if line))
