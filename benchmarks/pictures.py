"""Draws the pictures of the README and the how-to. The second needs VTK and an OpenGL library, such as OSMesa."""

import tempfile
from xml.etree import ElementTree

import numpy as np
import vtk
from matplotlib.figure import Figure
from measure import ROOT
from PIL import Image

import fem


def headline(folder: str) -> None:
    result = fem.solve(fem.load("three-heaters", {"time.at": [15, 30], "hologram.pixels": 900}))
    written = result.write(folder)
    x, z = np.meshgrid(np.linspace(-0.045, 0.045, 600), np.linspace(0, -0.03, 200))
    temperature = result.sample("temperature", np.column_stack([x.ravel(), 0 * x.ravel(), z.ravel()]), strict=False)
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    cut, top = figure.subplots(1, 2, width_ratios=[1.15, 1])
    shown = cut.imshow(temperature[-1].reshape(x.shape) - 273.15, extent=(-45, 45, -30, 0), cmap="inferno")
    figure.colorbar(shown, ax=cut, label="temperature, °C", location="bottom", shrink=0.8)
    cut.set(xlabel="x, mm", ylabel="z, mm", title="Three heaters in tuff, after 30 s")
    top.imshow(Image.open(written / "fringes/frame-0002.png"), extent=(-45, 45, -30, 30), cmap="gray")
    top.set(xlabel="x, mm", ylabel="y, mm", title="Simulated fringes, from 15 to 30 s")
    figure.savefig(ROOT / "docs/images/three-heaters.png", dpi=110)


def by_vtk(folder: str) -> None:
    written = fem.solve("gmsh-part").write(folder, report=False)
    reader = vtk.vtkXMLUnstructuredGridReader(
        file_name=str(written / ElementTree.parse(written / "fields.pvd").findall(".//DataSet")[-1].get("file"))
    )
    reader.Update()
    grid, window = reader.GetOutput(), vtk.vtkRenderWindow(size=(1000, 400), off_screen_rendering=True)
    for side, (name, title) in enumerate({"temperature": "temperature, K", "von_mises": "von Mises, Pa"}.items()):
        colours = vtk.vtkLookupTable(hue_range=(0.67, 0))
        mapper = vtk.vtkDataSetMapper(
            input_data=grid, lookup_table=colours, scalar_range=grid.GetPointData().GetArray(name).GetRange()
        )
        mapper.SetScalarModeToUsePointFieldData()
        mapper.SelectColorArray(name)
        bar = vtk.vtkScalarBarActor(
            lookup_table=colours,
            title=title,
            orientation=0,
            position=(0.1, 0.01),
            position2=(0.8, 0.13),
            number_of_labels=3,
            label_format="%.3g",
        )
        for text in bar.GetTitleTextProperty(), bar.GetLabelTextProperty():
            text.SetColor(0, 0, 0)
            text.ShadowOff()
            text.ItalicOff()
        renderer = vtk.vtkRenderer(viewport=(side / 2, 0, side / 2 + 0.5, 1), background=(1, 1, 1))
        renderer.AddActor(vtk.vtkActor(mapper=mapper))
        renderer.AddViewProp(bar)
        renderer.ResetCamera()
        renderer.GetActiveCamera().Zoom(1.25)
        renderer.GetActiveCamera().SetWindowCenter(0, -0.15)
        window.AddRenderer(renderer)
    window.Render()
    picture = vtk.vtkWindowToImageFilter(input=window)
    vtk.vtkPNGWriter(file_name=str(ROOT / "docs/images/vtk.png"), input_connection=picture.GetOutputPort()).Write()


if __name__ == "__main__":
    for draw in headline, by_vtk:
        with tempfile.TemporaryDirectory() as scratch:
            draw(scratch)
