"""A mesh whose nodes have sunk along its last axis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem._types import Array
from fem.elements.mesh import Mesh


def is_left(sinking: Array) -> bool:
    """Of a block, which is gone where its sinking is NaN."""
    return not np.isnan(sinking.flat[0])


def sunken(mesh: Mesh, order: int, sinking: Sequence[Array]) -> Mesh:
    """The blocks that are left, from each one's sinking [cell, node] at the nodes of `order`."""
    blocks = []
    for block, own in zip(mesh.blocks, sinking):
        if is_left(own):
            geometry = block.nodes(order)
            geometry[..., -1] -= own
            blocks.append(replace(block, degree=order, geometry=geometry) if own.any() else block)
    if len(blocks) < len(mesh.blocks):  # in a plate, whose next layer now has the top face
        index = int(np.argmax([own.centres.max() for own in blocks]))
        labels = blocks[index].labels.copy()
        labels[blocks[index].centres.argmax(), -2] = mesh.faces["top"][0]
        blocks[index] = replace(blocks[index], labels=labels)
    return replace(mesh, blocks=tuple(blocks))
