"""One random assembly, in every format and spelling, has the same surfaces, areas and factors."""

from functools import cache, partial

import numpy as np
import pytest

import raytrace_vf as vf
from tests.support.formats import by_gmsh, by_hand, by_modellers, by_vtk
from tests.support.formats.assembly import random_bricks, scene_of

NAMES = ["near", "shield", "far"]
REGIONS, PROPERTIES, VIEWS, BLOCKS = (
    [f"{word}_{first + k}" for k in range(3)]
    for word, first in (("region", 0), ("property", 1), ("view", 1), ("block", 1))
)
GROUPS = ["group_1", "group_2", "group_3"]


def with_gmsh(**options):
    return partial(by_gmsh.write, **options)


def with_vtk(cells, *calls):
    return partial(by_vtk.write, cells=cells, calls=calls)


SPELLINGS = {
    "binary.stl": (by_modellers.write_trimesh, NAMES),
    "text.stl": (partial(by_modellers.write_trimesh, file_type="stl_ascii"), NAMES),
    "binary.ply": (by_modellers.write_trimesh, NAMES),
    "text.ply": (partial(by_modellers.write_trimesh, encoding="ascii"), NAMES),
    "a.obj": (by_modellers.write_trimesh, NAMES),
    "a.glb": (by_modellers.write_trimesh, NAMES),
    "a.gltf": (by_modellers.write_trimesh, NAMES),
    "a.dae": (by_modellers.write_collada, NAMES),
    "a.3mf": (by_modellers.write_3mf, NAMES),
    "a.step": (by_modellers.write_step, NAMES),
    "a.vs3": (by_hand.write_view3d, NAMES),
    "assembly.inp": (by_hand.write_abaqus_assembly, NAMES),
    "generated.inp": (by_hand.write_abaqus_generated, NAMES),
    **{
        f"{form} {elements}.bdf": (
            partial(by_hand.write_nastran, form=form, elements=elements),
            VIEWS if elements.startswith("CHBDY") else PROPERTIES,
        )
        for form, elements in [
            *(("small", "CQUAD4"), ("small", "CHBDYE"), ("large", "CHEXA"), ("large", "CHBDYG")),
            *(("free", "CHEXA"), ("free", "CHBDYG"), ("tabs", "CHEXA")),
        ]
    },
    "hdf5.e": (partial(by_hand.write_exodus, form="NETCDF4"), NAMES),
    "classic.g": (partial(by_hand.write_exodus, form="NETCDF3_64BIT_OFFSET"), NAMES),
    "vtk.exo": (by_vtk.write_exodus, BLOCKS),
    "gmsh 2.2.msh": (with_gmsh(MshFileVersion=2.2, dimension=2), NAMES),
    "gmsh 2.2 binary.msh": (with_gmsh(MshFileVersion=2.2, Binary=1, order=2), NAMES),
    "gmsh 2.2 partitions.msh": (with_gmsh(MshFileVersion=2.2, partitions=4), NAMES),
    "gmsh 2.2 named partitions.msh": (
        with_gmsh(MshFileVersion=2.2, partitions=4, PartitionOldStyleMsh2=0),
        NAMES,
    ),
    "gmsh 4.0.msh": (with_gmsh(MshFileVersion=4.0), NAMES),
    "gmsh 4.1 all.msh": (with_gmsh(SaveAll=1, SaveParametric=1, hexahedra=True), NAMES),
    "gmsh 4.1 partitions.msh": (with_gmsh(partitions=4, SaveAll=1), NAMES),
    "gmsh 4.1 binary.msh": (with_gmsh(Binary=1, partitions=5, order=2), NAMES),
    "gmsh.unv": (with_gmsh(SaveGroupsOfElements=1, order=2), NAMES),
    "gmsh all.unv": (with_gmsh(SaveGroupsOfElements=1, SaveAll=1, hexahedra=True), NAMES),
    "gmsh.inp": (with_gmsh(order=2), NAMES),
    "gmsh free.bdf": (with_gmsh(BdfFieldFormat=0, order=2), PROPERTIES),
    "gmsh large.bdf": (with_gmsh(BdfFieldFormat=2, hexahedra=True), PROPERTIES),
    "gmsh.vtk": (with_gmsh(Binary=1), GROUPS),
    "polygons.vtk": (with_vtk("polygons"), REGIONS),
    "old polygons.vtk": (with_vtk("polygons", ("SetFileVersion", 42)), REGIONS),
    "binary.vtk": (with_vtk("hexahedra", "SetFileTypeToBinary"), REGIONS),
    "polyhedra.vtk": (with_vtk("polyhedra"), REGIONS),
    "old binary.vtk": (
        with_vtk("polyhedra", "SetFileTypeToBinary", ("SetFileVersion", 42)),
        REGIONS,
    ),
    "text.vtp": (with_vtk("polygons", "SetDataModeToAscii"), REGIONS),
    "lz4.vtp": (with_vtk("polygons", "SetCompressorTypeToLZ4", "EncodeAppendedDataOff"), REGIONS),
    "polyhedra.vtu": (with_vtk("polyhedra", ("SetBlockSize", 64)), REGIONS),
    "lzma.vtu": (with_vtk("hexahedra", "SetCompressorTypeToLZMA", "SetDataModeToBinary"), REGIONS),
    "plain.vtu": (
        with_vtk(
            "hexahedra",
            "SetCompressorTypeToNone",
            "SetHeaderTypeToUInt64",
            "SetByteOrderToBigEndian",
        ),
        REGIONS,
    ),
    "blocks.vtm": (by_vtk.write_blocks, NAMES),
}


def written(name, seed, folder, request):
    tools = [request.getfixturevalue("gmsh")] if name.startswith("gmsh") else []
    paths = SPELLINGS[name][0](random_bricks(seed), folder / name, *tools)
    return paths if isinstance(paths, list) else [paths]


def trace(scene, seed):
    return vf.view_factors(scene, rays=1 << 14, raw=True, backend="cpu", threads=1, seed=seed)


@cache
def reference(seed):
    return trace(scene_of(random_bricks(seed)), 1)


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_assembly_is_the_same(name, seed, tmp_path, request):
    names, bricks = SPELLINGS[name][1], random_bricks(seed)
    scene = vf.load_scene(*written(name, seed, tmp_path, request))
    assert sorted(scene.names) == sorted(names)
    assert not scene.reading_notes
    order = np.array([scene.index_of(each) for each in names])
    result, expected = trace(scene, 2), reference(seed)
    assert result.areas[order] == pytest.approx([brick.area for brick in bricks], rel=1e-4)
    assert not result.blocked.any()
    errors = np.hypot(result.dense_stderr()[np.ix_(order, order)], expected.dense_stderr())
    found = result.factors.toarray()[np.ix_(order, order)]
    assert found[0, 1] > 0.01
    assert (np.abs(found - expected.factors.toarray()) <= 5 * errors + 1e-4).all()
