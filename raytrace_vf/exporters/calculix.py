"""CalculiX's ``.vwf``: four Fortran records without names, in the order of the deck's faces."""

import re
import struct

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.exporters.request import Request
from raytrace_vf.files import replacing
from raytrace_vf.limits import require_dense_size
from raytrace_vf.readers.mesh_file import read_mesh_file
from raytrace_vf.readers.parsing.reading import Reading


def write_calculix(request: Request) -> None:
    request.require_model("calculix", "the .inp deck that has the cavity *RADIATE faces")
    result, model = request.result, request.result.scene.model
    require_dense_size(len(result.names), "A .vwf file")
    if not re.fullmatch(r"[\w.-]{1,60}", request.ccx_version, re.ASCII):
        raise InputError(
            f"'{request.ccx_version}' is not a version. Give what `ccx -v` prints, such as 2.20."
        )
    _note_deck(request)
    request.note_self_view(
        "CalculiX drops that self-view energy, so its temperatures come out wrong."
    )

    # CalculiX lists the pairs whose cavities' names are the same as integers.
    cavities = np.array(
        [
            int(match[0]) if (match := re.match(r"[+-]?\d+", name)) else 0
            for name in model["cavities"]
        ]
    )
    together = cavities[:, None] == cavities
    factors = result.factors.toarray()
    across = factors.sum(axis=1, where=~together)
    for shares, fate in (
        (across, "reaches another cavity"),
        (result.blocked, "ends on the mesh outside the cavity faces"),
    ):
        if shares.max() > 1e-6:
            request.notes.append(
                f"{shares.max():.2%} of the radiation from '{result.names[shares.argmax()]}' "
                f"{fate}, and goes to its sink temperature. To count the exchange, put those "
                "faces in the same cavity."
            )
    pairs = np.triu(together, 1)
    records = (
        f"Version {request.ccx_version}".encode().ljust(80),
        factors.diagonal().astype("<f8").tobytes(),
        np.concatenate([factors.T[pairs], factors[pairs]], dtype="<f8").tobytes(),
        (result.escaped + result.blocked + across).astype("<f8").tobytes(),
    )
    with replacing(request.path) as scratch, scratch.open("wb") as file:
        for record in records:
            length = struct.pack("<i", len(record))
            file.writelines([length, record, length])


def _note_deck(request: Request) -> None:
    scene, deck = request.result.scene, request.path.with_suffix(".inp")
    model = scene.model
    if deck.is_file():  # the job that would read this file
        current = read_mesh_file(Reading(deck))
        if not current.same_shape(scene) or current.model.get("cavities") != model["cavities"]:
            raise InputError(
                f"the result did not come from {deck} as it is now. Use `raytrace-vf run` on it "
                "again."
            )
        model = current.model
    if steps := model["steps_without_read"]:
        request.notes.append(
            f"CalculiX computes its own factors in step {', '.join(map(str, steps))}. Add "
            f"`*VIEWFACTOR, READ, INPUT={request.path.name}` to every step."
        )
