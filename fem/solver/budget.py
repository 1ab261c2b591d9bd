"""How large a solve will be, known before it starts, and how large it may be."""

import contextlib
import math
import os
from pathlib import Path

from fem import ceilings
from fem.case.schema import Case
from fem.elements import lagrange
from fem.elements.mesh import Mesh


def unknowns(mesh: Mesh, order: int) -> int:
    """Roughly: temperatures and displacements together."""
    nodes = sum(
        len(block) * order**mesh.dimension / math.prod(map(math.factorial, lagrange.FACTORS[block.shape]))
        for block in mesh.blocks
    )
    return int((1 + mesh.dimension) * (nodes + mesh.dimension * nodes ** (1 - 1 / mesh.dimension)))


def memory(mesh: Mesh, order: int, frames: int) -> float:
    """Bytes, roughly: the factor, the element matrices and the fields."""
    dimension = mesh.dimension
    size = unknowns(mesh, order) * dimension / (1 + dimension)
    factor = 12 * size ** (4 / 3) if dimension == 3 else 7 * size * math.log2(size + 2)
    counts = [(len(block), len(lagrange.nodes(block.shape, order))) for block in mesh.blocks]
    copies = 2 + 2 ** len(mesh.mirrors)
    return 8 * (
        factor + sum(cells * (1.5 * (nodes * dimension) ** 2 + 10 * copies * nodes * frames) for cells, nodes in counts)
    )


def available_memory() -> float:
    """The least of the machine's memory, a container's limit and the process's own; 8 GB if none can be read."""
    limits: list[float] = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return 0.8 * min((limit for limit in limits if limit > 0), default=8e9)


def fits(mesh: Mesh, order: int, frames: int) -> bool:
    need = memory(mesh, order, frames)
    return need < 1e8 or (unknowns(mesh, order) <= ceilings.UNKNOWNS and need <= available_memory())


def require_room(case: Case, mesh: Mesh, order: int) -> None:
    if not fits(mesh, order, len(case.times)):
        raise case.origin.error(
            ("body",),
            f"the problem is too large: about {unknowns(mesh, order):,} unknowns (the limit is {ceilings.UNKNOWNS:,}) "
            f"and {memory(mesh, order, len(case.times)) / 1e9:.1f} GB of memory ({available_memory() / 1e9:.1f} GB are "
            "available); use a coarser mesh, fewer frames, layers or heaters, a later first frame, or a 2D section",
        )
