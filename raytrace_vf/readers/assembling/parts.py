"""From the faces of a file, each in a named part, to a scene."""

from collections.abc import Sequence

import numpy as np

from raytrace_vf.geometry.polygons import Mesh
from raytrace_vf.geometry.scene import Scene, Surface, distinctly_named


def scene_from_parts(
    mesh: Mesh, face_parts: np.ndarray, parts: Sequence[str | Surface], notes: Sequence[str] = ()
) -> Scene:
    """Faces keep their order. So do parts, less those without a face."""
    used, face_surfaces = np.unique(face_parts, return_inverse=True)
    chosen = [parts[index] for index in used]
    surfaces, repeats = distinctly_named([Surface(x) if isinstance(x, str) else x for x in chosen])
    return Scene(
        mesh.triangles, mesh.faces, face_surfaces, surfaces, reading_notes=(*notes, *repeats)
    )
