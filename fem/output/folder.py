"""Writes a folder of results all at once or not at all, and never touches a file that it did not write."""

import contextlib
import json
import os
import re
import shutil
import signal
import tempfile
import threading
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from fem.errors import InputError
from fem.parallel.workers import ENDINGS

_MANIFEST, _STAGING = ".coatfem.json", ".coatfem-writing-"
Manifest = dict[str, list[str]]  # each file's kind of result, and its checksum


def file_names(names: Iterable[str]) -> list[str]:
    """Users' names as distinct file names that are safe on every system."""
    result: list[str] = []
    for name in names:
        stem = re.sub(r"[^\w.=+,-]+", "_", name).strip(". ")[:60] or "_"
        stem = "_" + stem if re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?", stem) else stem
        while stem.casefold() in map(str.casefold, result):
            stem = f"{stem}-{len(result) + 1}"
        result.append(stem)
    return result


def _checksum(path: Path) -> str:
    value = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 22):
            value = zlib.crc32(chunk, value)
    return f"{value:08x}"


def _manifest(folder: Path) -> Manifest:
    """The files that an earlier run wrote and that nobody has changed since."""
    try:
        listed = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))["files"]
        inside = {
            name: entry for name, entry in listed.items() if folder.resolve() in (folder / name).resolve().parents
        }
        return {
            name: entry
            for name, entry in inside.items()
            if (folder / name).is_file() and not (folder / name).is_symlink() and _checksum(folder / name) == entry[1]
        }
    except (OSError, ValueError, KeyError, AttributeError, TypeError, IndexError):
        return {}


def _refuse_strangers(folder: Path, names: Iterable[str], ours: Manifest) -> None:
    for name in names:
        parents = [folder / parent for parent in Path(name).parents[:-1]]
        stranger = next((parent for parent in parents if parent.is_symlink() or parent.is_file()), None)
        if stranger or (os.path.lexists(folder / name) and name not in ours):
            raise InputError(
                f"{stranger or folder / name}: coatfem did not write this file, or it was changed since, so it "
                "will not "
                "be overwritten; move it, or choose another folder with --out"
            )


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Fails before a long solve if its results could not be written."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing}: this is a file, not a folder; choose another with --out")
    try:
        os.rmdir(tempfile.mkdtemp(prefix=_STAGING, dir=existing))
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}); choose another folder with --out") from None
    if present := [name for name in names if os.path.lexists(folder / name)]:
        _refuse_strangers(folder, present, _manifest(folder))


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in ENDINGS}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _swap(folder: Path, work: Path, kind: str, replaces: tuple[str, ...]) -> None:
    fresh = work / "new"
    new = {
        path.relative_to(fresh).as_posix(): [kind, _checksum(path)]
        for path in sorted(fresh.rglob("*"))
        if path.is_file()
    }
    ours = _manifest(folder)
    _refuse_strangers(folder, new, ours)
    stale = [name for name, entry in ours.items() if name in new or entry[0] in (kind, *replaces)]
    files = {name: entry for name, entry in ours.items() if name not in stale} | new
    (fresh / _MANIFEST).write_text(json.dumps({"files": files}, indent=0), encoding="utf-8")
    moves = [(folder / name, work / f"old-{index}") for index, name in enumerate(stale)]
    moves += [(fresh / name, folder / name) for name in (*new, _MANIFEST)]
    done = []
    with _uninterrupted():
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                os.replace(source, target)
                done.append((source, target))
        except OSError:
            for source, target in reversed(done):
                os.replace(target, source)
            raise
        finally:
            for parent in sorted(
                {parent for name in (*stale, *new) for parent in Path(name).parents[:-1]}, reverse=True
            ):
                with contextlib.suppress(OSError):
                    (folder / parent).rmdir()


@contextlib.contextmanager
def writing(folder: str | os.PathLike[str], kind: str, replaces: tuple[str, ...] = ()) -> Iterator[Path]:
    """Gives an empty folder to write into. On success its files replace the earlier ones of this `kind`."""
    folder = Path(folder)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    work = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for abandoned in folder.glob(_STAGING + "*"):  # by a run that was killed
            if time.time() - abandoned.stat().st_mtime > 3600:
                shutil.rmtree(abandoned, ignore_errors=True)
        work = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        (work / "new").mkdir()
        yield work / "new"
        _swap(folder, work, kind, replaces)
    except OSError as error:
        raise OSError(
            error.errno, f"cannot write the results ({error.strerror or error}); nothing was changed", str(folder)
        ) from None
    finally:
        if work:
            shutil.rmtree(work, ignore_errors=True)
        for path in created:
            with contextlib.suppress(OSError):
                path.rmdir()
