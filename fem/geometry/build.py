"""The mesher of each shape. A new shape is a class in fem.case.bodies and a line here."""

from collections.abc import Callable
from importlib import import_module

from fem.case.schema import Case
from fem.geometry.mesh import Mesh
from fem.loads.build import Loads

# Imported on demand: triangulation and the file readers are slow to import, and most runs need neither.
_MESHERS = {
    "plate": "layered.plate_mesh",
    "disc": "layered.section_mesh",
    "strip": "layered.section_mesh",
    "tube": "layered.section_mesh",
    "block": "block.block_mesh",
    "slab": "block.window_mesh",
    "mesh": "imported.imported_mesh",
}


def mesher_of(case: Case) -> Callable[[Case, Loads, int], Mesh]:
    """A function of the case, its loads and the fineness."""
    module, name = _MESHERS[case.body.shape].split(".")
    return getattr(import_module(f"fem.geometry.{module}"), name)
