"""Meshes made and written by Gmsh."""

from contextlib import contextmanager

import pytest


@contextmanager
def gmsh_model(missing=pytest.skip):
    try:
        import gmsh
    except (ImportError, OSError):
        missing("Gmsh cannot be loaded; on Debian it needs libglu1-mesa, libxft2 and libxcursor1")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def save(gmsh, path, **options):
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(str(path))
    return path


def write(bricks, path, gmsh, dimension=3, order=1, partitions=0, hexahedra=False, **options):
    occ = gmsh.model.occ
    for brick in bricks:
        solid = [(3, occ.addBox(0, 0, 0, *brick.size))]
        occ.rotate(solid, 0, 0, 0, *brick.axis, brick.turn.magnitude())
        occ.translate(solid, *brick.shift)
    occ.synchronize()
    for tag, brick in enumerate(bricks, 1):
        members = [tag] if dimension == 3 else [x for _, x in gmsh.model.getBoundary([(3, tag)])]
        gmsh.model.addPhysicalGroup(dimension, members, name=brick.name)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    if hexahedra:
        gmsh.model.mesh.setTransfiniteAutomatic()
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)
    if partitions:
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        gmsh.model.mesh.partition(partitions)
    return save(gmsh, path, **options)
