"""What a study returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fem.output.folder import writing


@dataclass(frozen=True)
class Study:
    """`summary` is what the study's command prints with --json."""

    summary: dict[str, Any] = field(repr=False)
    _kind: str
    _writer: Callable[[Path, bool], None] = field(repr=False)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> Path:
        """Writes the study's files, replacing those of an earlier one, and returns the folder."""
        with writing(folder, self._kind) as target:
            self._writer(target, report)
        return Path(folder)
