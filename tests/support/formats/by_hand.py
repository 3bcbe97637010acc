"""Formats and spellings that no library here writes."""

import numpy as np

from tests.support.formats.assembly import CORNERS, QUADS


def nastran_card(form, name, *fields):
    def spelt(value, width):
        if not isinstance(value, float):
            return str(value)
        if width == 16:
            return f"{value:.8E}".replace("E", "D")
        if form == "free":  # with the short exponent
            return f"{value:.8E}".replace("E", "")
        return f"{value:.7f}".replace("0.", ".", abs(value) < 1)[:8]

    width = 16 if form == "large" else 8
    words, count = [spelt(value, width) for value in fields], 64 // width
    rows = [words[start : start + count] for start in range(0, len(words), count)]
    heads = [name + "*" * (form == "large")] + ["*" if form == "large" else ""] * len(rows)
    if form == "free":
        lines = [
            ",".join([head, *row]) + " $ a comment" for head, row in zip(heads, rows, strict=False)
        ]
    elif form == "tabs":
        lines = [
            "".join(word + "\t" * (len(word) < 8) for word in (head, *row)).lower()
            for head, row in zip(heads, rows, strict=False)
        ]
    else:
        lines = [
            head.ljust(8) + "".join(word.rjust(width) for word in row)
            for head, row in zip(heads, rows, strict=False)
        ]
    return "\n".join(lines) + "\n"


def write_nastran(bricks, path, form, elements):
    """Each brick's grids are in its own system, and in an included file."""
    grids, cards = "", ""
    for number, brick in enumerate(bricks, 1):
        frame = brick.shift + brick.turn.apply([[0, 0, 0], [0, 0, 1], [1, 0, 0]])
        grids += nastran_card(form, "CORD2R", number, "", *frame.ravel().tolist())
        nodes = 10 * number + np.arange(8)
        for node, point in zip(nodes, brick.local.tolist(), strict=True):
            grids += nastran_card(form, "GRID", node, number, *(x or "" for x in point))
        if elements in ("CHEXA", "CHBDYE"):
            cards += nastran_card(form, "CHEXA", number, number, *nodes)
        for side, quad in enumerate(nodes[QUADS], 1):
            fields = {
                "CQUAD4": (number, *quad),
                "CHBDYG": ("", "AREA4", number, "", "", "", "", *quad),
                "CHBDYE": (number, side, number),
            }
            if elements in fields:
                cards += nastran_card(form, elements, 10 * number + side, *fields[elements])
    path.with_name("grids.inc").write_text(grids)
    path.write_text(f"SOL 153\nCEND\nBEGIN BULK\ninclude 'grids.inc'\n{cards}ENDDATA\n")
    return path


def _row(*values):
    return ", ".join(map(str, values)) + "\n"


def write_abaqus_assembly(bricks, path):
    parts, instances = "", ""
    for brick in bricks:
        nodes = "".join(_row(k, *point) for k, point in enumerate(brick.local, 1))
        parts += f"*Part, name=P-{brick.name}\n*Node\n{nodes}"
        parts += f"*Element, type=DC3D8, elset=All\n{_row(1, *range(1, 9))}*End Part\n"
        turn = _row(*brick.shift, *brick.shift + brick.axis, np.degrees(brick.turn.magnitude()))
        instances += f"*Instance, name={brick.name},\n part=p-{brick.name}\n"
        instances += f"{_row(*brick.shift)}{turn}*End Instance\n"
    path.write_text(f"{parts}*Assembly, name=A\n{instances}*End Assembly\n")
    return path


def write_abaqus_generated(bricks, path):
    """Each brick is 2 x 2 x 1 elements, from four nodes in a local system."""
    text = ""
    for index, brick in enumerate(bricks):
        n, (x, y, z) = 1000 * index, brick.size
        origin, on_x, on_y = brick.shift + brick.turn.apply(np.eye(3, k=-1))
        text += f"*SYSTEM\n{_row(*origin, *on_x)}{_row(*on_y)}"
        text += f"*NODE\n{n + 1}\n{_row(n + 3, x)}{_row(n + 21, 0, y)}{_row(n + 23, x, y)}"
        text += f"*NGEN, NSET=S{n}\n{_row(n + 1, n + 3)}*NGEN, NSET=N{n}\n{_row(n + 21, n + 23)}"
        text += f"*NFILL, NSET=BASE{n}, BIAS=0.7\nS{n}, N{n}, 2, 10\n"
        text += f"*NCOPY, OLD SET=BASE{n}, CHANGE NUMBER=100, SHIFT\n"
        text += _row(*brick.turn.apply([0, 0, z]))
        nodes = n + 1 + (CORNERS @ [1, 10, 100]).astype(int)
        text += f"*ELEMENT, TYPE=C3D8\n{_row(n + 1, *nodes)}"
        text += f"*ELGEN, ELSET=ROW{n}\n{n + 1}, 2\n"
        text += f"*ELCOPY, OLD SET=ROW{n}, ELEMENT SHIFT=2, SHIFT NODES=10\n"
        text += f"*ELSET, ELSET=E{n}, GENERATE\n{_row(n + 1, n + 4)}"
        text += f"*SURFACE, NAME={brick.name}\nE{n},\n"
    path.write_text(text)
    return path


def write_view3d(bricks, path):
    lines, points = ["F 3"], np.vstack([brick.points for brick in bricks])
    lines += [f"V {k} {x} {y} {z}" for k, (x, y, z) in enumerate(points, 1)]
    for index, brick in enumerate(bricks):
        for side, quad in enumerate(8 * index + 1 + QUADS):
            joined = (6 * index + 1) * bool(side)
            lines.append(f"S {6 * index + side + 1} {_row(*quad)[:-1]} 0 {joined} 0.9 {brick.name}")
    path.write_text("\n".join([*lines, "End of data"]))
    return path


def save_exodus(path, points, blocks, side_sets=(), form="NETCDF4"):
    """``blocks`` are types and nodes, and ``side_sets`` names, elements and sides, all from 1."""
    import netCDF4

    with netCDF4.Dataset(path, "w", format=form) as file:

        def put(name, values, *dimensions):
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            return variable

        file.setncatts({"title": "", "file_size": np.int32(0), "version": np.float32(5.22)})
        file.setncatts({"api_version": np.float32(5.22), "floating_point_word_size": np.int32(8)})
        file.createDimension("time_step", None)
        file.createDimension("num_elem", sum(len(nodes) for _, nodes in blocks))
        file.createVariable("time_whole", "f8", ["time_step"])
        put("eb_status", np.ones(len(blocks), "i4"), "num_el_blk")
        put("coord", np.transpose(points), "num_dim", "num_nodes")
        put("eb_prop1", np.arange(1, len(blocks) + 1, dtype="i4"), "num_el_blk")
        for k, (kind, nodes) in enumerate(blocks, 1):
            sizes = f"num_el_in_blk{k}", f"num_nod_per_el{k}"
            put(f"connect{k}", np.array(nodes, "i4"), *sizes).elem_type = kind
        if side_sets:
            put("ss_status", np.ones(len(side_sets), "i4"), "num_side_sets")
            put("ss_prop1", np.arange(1, len(side_sets) + 1, dtype="i4"), "num_side_sets")
            names = np.array([[name] for name, _, _ in side_sets], "S33").view("S1")
            put("ss_names", names, "num_side_sets", "len_name")
        for k, (_, elements, sides) in enumerate(side_sets, 1):
            put(f"elem_ss{k}", np.array(elements, "i4"), f"num_side_ss{k}")
            put(f"side_ss{k}", np.array(sides, "i4"), f"num_side_ss{k}")
    return path


def write_exodus(bricks, path, form):
    points = np.vstack([brick.points for brick in bricks])
    sets = [(brick.name, [k] * 6, range(1, 7)) for k, brick in enumerate(bricks, 1)]
    nodes = np.arange(1, len(points) + 1).reshape(-1, 8)
    return save_exodus(path, points, [("HEX8", nodes)], sets, form)
