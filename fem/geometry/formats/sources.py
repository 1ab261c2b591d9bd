"""The further files that a mesh file brings in."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fem import ceilings
from fem.case.reading.text import decode, read_bytes

_MOST_FILES = 2000


class Sources:
    """They must lie in the folder of the case or of the mesh, so that a stranger's mesh cannot read the whole disk."""

    def __init__(self, file: Path, folder: Path) -> None:
        self.files = [file]
        self._open = [file.resolve()]
        self._folders = [file.parent.resolve(), folder.resolve()]
        self._left = ceilings.MESH_BYTES

    def find(self, name: str) -> Path:
        name = name.strip("\"' \t").replace("\\", "/")
        tried = [(folder / name).resolve() for folder in (self._open[-1].parent, *self._folders)]
        allowed = [path for path in tried if any(map(path.is_relative_to, self._folders))]
        if not allowed or tried[0] not in allowed:
            raise ValueError(f"{name[:200]!r} lies outside the case's folder; move it there, and give a relative path")
        # On Windows, where it may have been written, capitals do not count.
        alike = (
            other
            for path in allowed
            if path.parent.is_dir()
            for other in sorted(path.parent.iterdir())
            if other.name.casefold() == path.name.casefold() and not other.is_symlink()
        )
        found = next(filter(Path.is_file, allowed), None) or next(filter(Path.is_file, alike), None)
        if found is None:
            raise ValueError(f"there is no file {name[:200]!r}; put it beside {self._open[-1].name}")
        if found in self._open or len(self.files) > _MOST_FILES or len(self._open) > 20:
            raise ValueError(f"{found.name} includes itself, or the files are nested too deeply; write one flat file")
        self.files.append(found)
        return found

    def read(self, name: str) -> bytes:
        data = read_bytes(self.find(name), self._left)
        self._left -= len(data)
        return data

    @contextmanager
    def including(self, name: str, place: str) -> Iterator[tuple[str, str]]:
        """The text and the name of a file that may include others in turn."""
        try:
            text = decode(self.read(name))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        self._open.append(self.files[-1])
        yield text, self.files[-1].name
        self._open.pop()
