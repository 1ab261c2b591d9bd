"""The one folder that the workbench reads and writes in."""

import codecs
import hashlib
import itertools
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem import ceilings
from fem.case.files import example_copy
from fem.case.reading.text import decode, read_bytes
from fem.errors import InputError, shorten
from fem.output.folder import file_names


class Conflict(InputError):
    """The file is not the one that the text was read from."""


def _version(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _like(text: str, old: bytes) -> bytes:
    """In UTF-8, with the line ends and the byte-order mark of the file that it replaces."""
    text = text.replace("\n", "\r\n") if b"\r\n" in old or b"\r\0\n" in old else text
    return codecs.BOM_UTF8 * old.startswith(codecs.BOM_UTF8) + text.encode("utf-8", "replace")


@dataclass(frozen=True)
class Folder:
    root: Path

    def path(self, name: str) -> Path:
        """Of a file in the folder itself, with links followed."""
        if not name or any(own in name for own in "/\\:\0") or name.startswith(".") or len(name.encode()) > 200:
            raise PermissionError(f"{shorten(name)} is not a plain file name; the workbench keeps to the case's folder")
        if not (path := Path(os.path.realpath(self.root / name))).is_relative_to(self.root):
            raise PermissionError(f"{shorten(name)} leads out of the case's folder; copy the file into it")
        return path

    def _case_path(self, name: str) -> Path:
        path = self.path(name)
        if not name.lower().endswith(".toml"):
            raise InputError(f"{shorten(name)}: a case's name ends in .toml")
        return path

    def cases(self) -> list[str]:
        return sorted(own.name for own in self.root.glob("[!.]*.[Tt][Oo][Mm][Ll]") if own.is_file())[:500]

    def stamps(self, names: list[str]) -> list[int | None]:
        """When each file in or below the folder was last changed."""
        paths = (Path(os.path.realpath(self.root / own)) for own in names)
        return [
            own.stat().st_mtime_ns // 1000 if own.is_relative_to(self.root) and own.is_file() else None for own in paths
        ]

    def open(self, name: str) -> dict[str, Any]:
        try:
            content = read_bytes(self._case_path(name), ceilings.CASE_BYTES)
            return {"name": name, "text": decode(content), "version": _version(content)}
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None

    def example(self, name: str) -> dict[str, Any]:
        """Under a name that is free. Only the files that it needs are written."""
        text, files = example_copy(name)
        for own, content in files.items():
            if (added := self.add(own, content)) != own:
                text = text.replace(f'"{own}"', f'"{added}"')
        names = (f"{name}{f'-{number}' * (number > 1)}.toml" for number in itertools.count(1))
        return {
            "name": next(own for own in names if not os.path.lexists(self.root / own)),
            "text": text,
            "version": None,
        }

    def _staged(self, content: bytes) -> Path:
        handle, name = tempfile.mkstemp(prefix=".coatfem-saving-", dir=self.root)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(handle)
        except BaseException:
            os.unlink(name)
            raise
        return Path(name)

    def _create(self, path: Path, content: bytes) -> None:
        """Raises FileExistsError if the name is taken."""
        staged = self._staged(content)
        try:
            path.touch(exist_ok=False)  # claims the name, with the user's usual permissions
            shutil.copymode(path, staged)
            os.replace(staged, path)
        finally:
            staged.unlink(missing_ok=True)

    def add(self, name: str, content: bytes) -> str:
        """A file that was dropped in. It keeps its name, unless another file has that."""
        self.path(name)
        stem, suffix = file_names([Path(name).stem])[0], file_names(["_" + Path(name).suffix])[0][1:]
        for own in (f"{stem}{f'-{number}' * (number > 1)}{suffix}" for number in itertools.count(1)):
            try:
                self._create(path := self.root / own, content)
            except FileExistsError:
                same = not path.is_symlink() and path.is_file() and path.stat().st_size == len(content)
                if not (same and path.read_bytes() == content):
                    continue
            return own
        raise AssertionError

    def save(self, name: str, text: str, version: str | None) -> str:
        """`version` is that of the file which the text came from, or None for a new one. Returns the new version."""
        path = self._case_path(name)
        if not path.exists():
            try:
                self._create(path, content := _like(text, b""))
                return _version(content)
            except FileExistsError:
                pass
        if version is None:
            raise Conflict(f"{name} exists and will not be overwritten; save under another name")
        if not os.access(path, os.W_OK):
            raise InputError(f"{name} is read-only; save under another name")
        staged = self._staged(content := _like(text, path.read_bytes()))
        try:
            shutil.copymode(path, staged)
            if _version(path.read_bytes()) != version:
                raise Conflict(
                    f"{name} was changed elsewhere since it was opened, so it is left as it is. Save under another "
                    "name, or open it again and lose the changes made here"
                )
            os.replace(staged, path)
        finally:
            staged.unlink(missing_ok=True)
        return _version(content)
