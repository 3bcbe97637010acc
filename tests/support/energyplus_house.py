"""An L-shaped room, whose corner casts a shadow, with a window and a door."""

PLAN = [(0, 0), (3, 0), (3, 1), (1, 1), (1, 3), (0, 3)]


def upright(a, b, low=0, high=3):
    return [(*a, high), (*a, low), (*b, low), (*b, high)]


def model(north):
    def corners(points):
        return f"{len(points)}, " + ", ".join(str(value) for point in points for value in point)

    surfaces = {f"Wall{k + 1}": ("Wall", upright(PLAN[k], PLAN[(k + 1) % 6])) for k in range(6)}
    surfaces |= {
        "Roof": ("Roof", [(*p, 3) for p in PLAN]),
        "Floor": ("Floor", [(*p, 0) for p in PLAN[::-1]]),
    }
    objects = [
        "Version, 25.2",
        "SimulationControl, No, No, No, Yes, No",
        f"Building, House, {north}, Country, 0.04, 0.4, MinimalShadowing",
        "Site:Location, Field, 50, 0, 0, 10",
        "SizingPeriod:DesignDay, Cold, 2, 1, WinterDesignDay, -5, 0, , , Wetbulb, -5, , , , , "
        "101000, 2, 0, No, No, No, ASHRAEClearSky, , , , , 0",
        "GlobalGeometryRules, UpperLeftCorner, Counterclockwise, Relative",
        "Material, Brick, Rough, 0.2, 0.8, 1800, 900, 0.85",
        "WindowMaterial:SimpleGlazingSystem, Glass, 2.5, 0.6",
        "Construction, Solid, Brick",
        "Construction, Glazed, Glass",
        "Zone, Hall, 0, 10, 20, 0",
        "Output:Surfaces:List, ViewFactorInfo",
        *(
            f"BuildingSurface:Detailed, {name}, {kind}, Solid, Hall, , Outdoors, , NoSun, NoWind, "
            f", {corners(points)}"
            for name, (kind, points) in surfaces.items()
        ),
        "FenestrationSurface:Detailed, Pane, Window, Glazed, Wall6, , , , 1, "
        f"{corners(upright((0, 2.5), (0, 0.5), 1, 2))}",
        "FenestrationSurface:Detailed, Gate, Door, Solid, Wall3, , , , 1, "
        f"{corners(upright((2.5, 1), (1.5, 1), 0, 2))}",
    ]
    return ";\n".join(objects) + ";\n"
