"""solution.npz: the fields as plain arrays, so that a result opens again without solving. Nothing in it is pickled."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from fem._types import Array
from fem.case.schema import Case
from fem.elements.mesh import Cells, Mesh
from fem.elements.places import Place
from fem.output.compact import save_arrays
from fem.solver.fields import BY_FRAME, Fields, Sample
from fem.solver.readings import Histories, Readings
from fem.solver.slab.echoes import Echoes
from fem.solver.slab.holes import Neglect
from fem.solver.slab.superposition import Superposition
from fem.solver.slab.trail import Trail
from fem.solver.solution import AnyFields, Frames

# Format 2 has the lasting strains, and format 3 what moves with fronts. A result takes the first that holds it.
FORMAT = 3
_CELL_ARRAYS = ("vertices", "geometry", "regions", "labels", "zones")
_ECHO_ARRAYS = ("numbers", "centres", "amplitudes", "errors")
_TRAIL_ARRAYS = ("rest", "strength", "owners", "places", "firsts", "weights", "errors", "marks", "lags")
_HISTORIES = ("history", "history_flux", "history_lasting")
_SLAB_ARRAYS = ("placements", "bending", "lift")


def format_of(case: Case) -> int:
    return FORMAT if case.has_fronts else 1 + case.inelastic


def _pack(fields: AnyFields, arrays: list[Array]) -> dict[str, Any]:
    def keep(array: Array) -> int:
        if known := [number for number, own in enumerate(arrays) if own is array]:
            return known[0]
        arrays.append(array)
        return len(arrays) - 1

    if isinstance(fields, Superposition):
        parts: dict[str, Any] = {
            "kinds": [_pack(kind, arrays) for kind in fields.kinds],
            "plate": _pack(fields.plate, arrays),
        }
        if fields.neglect:
            parts["neglect"] = [keep(own) for own in vars(fields.neglect).values()]
        parts["echoes"] = [
            {"shapes": _pack(own.shapes, arrays)} | {name: keep(getattr(own, name)) for name in _ECHO_ARRAYS}
            for own in fields.echoes
        ]
        parts["trails"] = [
            {"steps": _pack(own.steps, arrays)}
            | {name: keep(array) for name in _TRAIL_ARRAYS if (array := getattr(own, name)) is not None}
            for own in fields.trails
        ]
        return parts | {name: keep(getattr(fields, name)) for name in _SLAB_ARRAYS}
    single = (
        fields.mesh.dimension == 3 and sum(states.size for states in fields.states) > 3e6
    )  # seven digits are ample there
    blocks = [
        {
            "shape": block.shape,
            "degree": block.degree,
            "states": keep(states.astype(np.float32) if single else states),
            "errors": keep(errors),
        }
        | {name: keep(getattr(block, name)) for name in _CELL_ARRAYS}
        for block, states, errors in zip(fields.mesh.blocks, fields.states, fields.errors)
    ]
    for block, states, errors in zip(blocks, *((own.states, own.errors) if (own := fields.lasting) else ((), ()))):
        block["lasting"] = [keep(states.astype(np.float32) if single else states), keep(errors)]
    for name in BY_FRAME[2:]:
        for block, own in zip(blocks, getattr(fields, name) or ()):
            block[name] = keep(own)
    return {
        "order": fields.order,
        "faces": fields.mesh.faces,
        "places": [
            {name: getattr(own, name) for name in ("what", "at", "radius", "reach")}
            | ({} if own.segments is None else {"segments": keep(own.segments)})
            for own in fields.mesh.places
        ],
        "blocks": blocks,
    }


def _unpack_fields(packed: dict[str, Any], arrays: Any) -> Fields:
    blocks = tuple(
        Cells(b["shape"], b["degree"], *(arrays[f"arr_{b[name]}"] for name in _CELL_ARRAYS)) for b in packed["blocks"]
    )
    places = tuple(
        Place(
            place["what"],
            tuple(place["at"]),
            place["radius"],
            place.get("reach", 0.0),
            arrays[f"arr_{place['segments']}"] if "segments" in place else None,
        )
        for place in packed["places"]
    )
    mesh = Mesh(blocks, {name: tuple(labels) for name, labels in packed["faces"].items()}, places)
    stored = [[arrays[f"arr_{own}"].astype(float) for own in b.get("lasting", ())] for b in packed["blocks"]]
    lasting = (
        Fields(mesh, packed["order"], [own[0] for own in stored], [own[1] for own in stored]) if stored[0] else None
    )
    states, errors = ([arrays[f"arr_{b[own]}"].astype(float) for b in packed["blocks"]] for own in ("states", "errors"))
    moving = ([arrays[f"arr_{b[name]}"] for b in packed["blocks"] if name in b] or None for name in BY_FRAME[2:])
    return Fields(mesh, packed["order"], states, errors, lasting, *moving)


def _unpack(packed: dict[str, Any], arrays: Any, case: Case) -> AnyFields:
    if "kinds" not in packed:
        return _unpack_fields(packed, arrays)
    placements, bending, lift = (arrays[f"arr_{packed[name]}"] for name in _SLAB_ARRAYS)
    kinds, plate = [_unpack_fields(kind, arrays) for kind in packed["kinds"]], _unpack_fields(packed["plate"], arrays)
    neglect = Neglect(*(arrays[f"arr_{number}"] for number in packed["neglect"])) if "neglect" in packed else None
    echoes = tuple(
        Echoes(_unpack_fields(own["shapes"], arrays), *(arrays[f"arr_{own[name]}"] for name in _ECHO_ARRAYS))
        for own in packed.get("echoes", ())
    )
    trails = tuple(
        Trail(
            _unpack_fields(own["steps"], arrays), *(arrays[f"arr_{own[name]}"] for name in _TRAIL_ARRAYS if name in own)
        )
        for own in packed.get("trails", ())
    )
    return Superposition(kinds, placements, plate, bending, lift, case.rest, case.body.size, neglect, echoes, trails)


def save(path: Path, frames: Frames, exposure: Frames | None, histories: Histories | None) -> None:
    arrays: list[Array] = []
    index = [
        {"times": each.times.tolist(), "fields": _pack(each.fields, arrays)} for each in (frames, exposure) if each
    ]
    named: dict[str, Any] = {"index": np.frombuffer(json.dumps(index).encode(), np.uint8)}
    if histories:
        named["history_times"], readings = histories
        for kind, sample in zip(_HISTORIES, filter(None, (readings.sample, readings.flux, readings.lasting))):
            named |= {f"{kind}_{own.name}": getattr(sample, own.name) for own in dataclasses.fields(Sample)}
    named |= {f"arr_{number}": own for number, own in enumerate(arrays)}
    save_arrays(path, named, isinstance(frames.fields, Superposition))  # a third of a slab's columns are zero


def _restore_histories(arrays: Any, case: Case) -> Histories | None:
    if "history_times" not in arrays:
        return None
    sample, flux, *lasting = (
        Sample(*(arrays[f"{kind}_{own.name}"] for own in dataclasses.fields(Sample)))
        for kind in _HISTORIES
        if f"{kind}_states" in arrays
    )
    return arrays["history_times"], Readings(case, sample, lambda: flux, *lasting)


def restore(path: Path, case: Case) -> tuple[Frames, Frames | None, Histories | None]:
    with np.load(path, allow_pickle=False) as arrays:
        found = [
            Frames(case, np.array(each["times"]), _unpack(each["fields"], arrays, case))
            for each in json.loads(arrays["index"].tobytes())
        ]
        return found[0], found[1] if found[1:] else None, _restore_histories(arrays, case)
