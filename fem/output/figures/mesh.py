"""A drawing of a mesh with its regions, loads and supports."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from fem.case.schema import Case
from fem.elements.mesh import Mesh
from fem.loads.build import build_loads
from fem.output.figures.canvas import encode, label
from fem.output.tessellation import outlines


def _marked(case: Case, mesh: Mesh) -> dict[tuple[int, ...], str]:
    """What acts on each set of facet labels."""
    loads = build_loads(case)
    named = [(term.name, term.faces) for term in (*loads.thermal, *loads.pushes)] + [
        (f"{s.type} support", s.on) for s in case.supports
    ]
    by_label: dict[int, list[str]] = {}
    for name, faces in named:
        for number in mesh.labels_of(faces):
            by_label.setdefault(number, []).append(label(name))
    texts = {number: ", ".join(dict.fromkeys(names)) for number, names in by_label.items()}
    return {tuple(number for number in texts if texts[number] == text): text for text in texts.values()}


def _draw_section(axes: Any, mesh: Mesh, marked: dict[tuple[int, ...], Any], fills: list[Any]) -> None:
    for block in mesh.blocks:
        axes.add_collection(
            PolyCollection(
                list(1e3 * outlines(block)),
                facecolors=fills[block.region],
                edgecolors="0.35",
                linewidths=0.3 if len(mesh) < 20_000 else 0,
            )
        )
    for labels, colour in marked.items():
        for index, cells, number in mesh.facets(labels):
            axes.add_collection(
                LineCollection(
                    list(1e3 * outlines(mesh.blocks[index].facets(cells, number))), colors=colour, linewidths=3
                )
            )
    axes.autoscale_view()
    extents = np.ptp(mesh.bounds, axis=0)
    axes.set_aspect("equal" if extents.max() < 12 * extents.min() else "auto")


def _draw_solid(axes: Any, mesh: Mesh, marked: dict[tuple[int, ...], Any], fills: list[Any]) -> None:
    keys, counts = np.unique(np.concatenate([block.facet_keys().ravel() for block in mesh.blocks]), return_counts=True)
    colour_of = {number: colour for labels, colour in marked.items() for number in labels}
    towards = np.array([np.cos(np.radians(axes.azim)), np.sin(np.radians(axes.azim)), np.tan(np.radians(axes.elev))])
    polygons, colours = [], []
    for block in mesh.blocks:
        outer = np.isin(block.facet_keys(), keys[counts == 1])
        for number in range(outer.shape[1]):
            cells = np.flatnonzero(outer[:, number])
            cells = cells[block.unit_normals(cells, number)[:, 0] @ towards > 0]
            polygons += list(1e3 * outlines(block.facets(cells, number)))
            colours += [colour_of.get(own, fills[block.region]) for own in block.labels[cells, number]]
    axes.add_collection3d(Poly3DCollection(polygons, facecolors=colours, edgecolors="0.3", linewidths=0.2))
    axes.set(**dict(zip(("xlim", "ylim", "zlim"), mesh.bounds.T * 1e3)), zlabel="z, mm")
    axes.set_box_aspect(np.maximum(np.ptp(mesh.bounds, axis=0), np.ptp(mesh.bounds, axis=0).max() / 6), zoom=0.82)
    axes.locator_params(nbins=4)
    axes.xaxis.labelpad = axes.yaxis.labelpad = 14


def mesh_figure(case: Case, mesh: Mesh) -> bytes:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    texts = _marked(case, mesh)
    marked = {labels: colormaps["Set1"](index % 8) for index, labels in enumerate(texts)}
    fills = [colormaps["Pastel2"](index % 8) for index in range(len(case.parts))]
    views = (
        [{}]
        if mesh.dimension == 2
        else [{"projection": "3d", "elev": 25, "azim": -60}, {"projection": "3d", "elev": -25, "azim": 120}]
    )
    for number, view in enumerate(views, 1):
        axes = figure.add_subplot(1, len(views), number, **view)
        (_draw_section if mesh.dimension == 2 else _draw_solid)(axes, mesh, marked, fills)
        axes.set(xlabel=f"{case.body.coordinates[0]}, mm", ylabel=f"{case.body.coordinates[1]}, mm")
    handles = [
        Patch(color=fill, label=label(f"{part.name}: {part.material.name}")) for part, fill in zip(case.parts, fills)
    ]
    handles += [Patch(color=marked[labels], label=text) for labels, text in texts.items()]
    figure.legend(handles=handles[:30], loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"{len(mesh):,} cells" + " on the part that symmetry leaves" * bool(mesh.mirrors))
    return encode(figure, "png")
