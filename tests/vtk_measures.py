"""python vtk_measures.py FILE...: for each VTU file, a line of JSON with its cells' least and total size and the size
of its skin. It runs with the VTK of any Python, ParaView's too."""

import json
import sys

from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def sizes(source, name):
    measured = vtkCellSizeFilter()
    measured.SetInputConnection(source.GetOutputPort())
    measured.Update()
    values = measured.GetOutput().GetCellData().GetArray(name)
    return [values.GetValue(index) for index in range(values.GetNumberOfTuples())]


for path in sys.argv[1:]:
    reader, skin = vtkXMLUnstructuredGridReader(), vtkDataSetSurfaceFilter()
    reader.SetFileName(path)
    reader.Update()
    dimension = reader.GetOutput().GetCell(0).GetCellDimension()
    cells = sizes(reader, ("Length", "Area", "Volume")[dimension - 1])
    skin.SetInputConnection(reader.GetOutputPort())
    area = sum(sizes(skin, "Area")) if dimension == 3 else None
    print(json.dumps({"least": min(cells), "total": sum(cells), "skin": area}))
