"""Runs a reader in a process of its own. Gmsh, HDF5 and meshio can crash, hang or exit on a damaged file."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fem.geometry.formats.raw import RawMesh

_PATIENCE = 600  # seconds, for meshing
_BYTES_A_SECOND = 2e5  # the least that a library reads; some loop for ever at the end of a truncated file


def require(module: str, what: str) -> None:
    if find_spec(module) is None:
        raise ValueError(f'{what} needs {module}: run pip install ".[mesh]" in the clone, or give a .msh file')


def isolated(library: str, reader: Callable[..., RawMesh], *arguments: Any, size: int | None = None) -> RawMesh:
    """`reader(*arguments)`, in an empty temporary folder. `size` is that of a file which needs only to be read."""
    patience = _PATIENCE if size is None else 20 + size / _BYTES_A_SECOND
    start = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve()"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job").write_bytes(pickle.dumps((library, reader, arguments)))
        try:
            subprocess.run(
                [sys.executable, "-P", "-c", start, str(Path(__file__).parents[3])],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=patience,
                check=False,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
            answer = pickle.loads(Path(folder, "answer").read_bytes())
        except subprocess.TimeoutExpired:
            mend = (
                "mesh it in Gmsh and give the .msh"
                if size is None
                else "it is truncated or damaged, so export it again"
            )
            answer = f"{library} did not finish in {patience:.0f} s; {mend}"
        except FileNotFoundError:
            answer = f"{library} crashed on it; the file is damaged or too large for the memory, so export it again"
    if isinstance(answer, str):
        raise ValueError(answer)
    return answer


class Refusal(ValueError):
    """An error in our own words, among those that a library raises."""


def serve() -> None:
    library, reader, arguments = pickle.loads(Path("job").read_bytes())
    try:
        answer = reader(*arguments)
    except Refusal as error:
        answer = str(error)
    except (Exception, SystemExit) as error:  # a damaged file can make a library raise anything
        answer = f"{library} could not read it ({str(error).strip()[:300] or type(error).__name__}); "
        answer += "it may be damaged or of a kind not known there, so export it again or in another format"
    Path("answer").write_bytes(pickle.dumps(answer))
