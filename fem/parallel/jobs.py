"""A case and what to do with it, in a form that any worker can take."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from fem.case.bodies import MeshFile
from fem.case.files import read_document
from fem.case.reading.reader import Origin
from fem.case.schema import Case
from fem.errors import InputError, SolveError

Outcome = dict[str, Any]  # with the key "error" if it failed
Task = Callable[[Case], Outcome]


class Job(NamedTuple):
    key: str
    task: Task
    document: dict[str, Any]  # the case, with its tables written out
    folder: Path
    files: tuple[Path, ...]  # the mesh, and what it includes


def job_of(key: str, task: Task, case: Case) -> Job:
    files: tuple[Path, ...] = ()
    if isinstance(case.body, MeshFile):
        from fem.geometry.imported.drawing import read_drawing

        files = read_drawing(case.body, case.origin).files
    return Job(key, task, case.to_dict(), case.origin.folder, files)


def do_job(task: Task, document: dict[str, Any], folder: Path, files: dict[str, bytes] | None = None) -> Outcome:
    """`files` has the mesh and what it includes, for a worker that cannot see them; then all paths are relative."""
    try:
        if files is None:
            return task(read_document(document, Origin(folder=folder)))
        with tempfile.TemporaryDirectory() as root:
            for name, content in files.items():
                Path(root, name).parent.mkdir(parents=True, exist_ok=True)
                Path(root, name).write_bytes(content)
            body = document["body"] | {"file": str(Path(root, next(iter(files))))}
            return do_job(task, document | {"body": body}, Path(root, folder))
    except (InputError, SolveError) as error:
        return {"error": str(error)}
    except Exception as error:  # one case must not end the study
        return {"error": f"{type(error).__name__}: {error}"}
