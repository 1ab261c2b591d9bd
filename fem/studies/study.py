"""What a study returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fem.case.habits import Habits
from fem.output.folder import writing
from fem.output.units import as_typed


@dataclass(frozen=True)
class Study:
    """`summary` is what the study's command prints with --json."""

    summary: dict[str, Any] = field(repr=False)
    _kind: str
    _writer: Callable[[Path, bool], None] = field(repr=False)
    _habits: Habits | None = field(default=None, repr=False)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> Path:
        """Writes the study's files, replacing those of an earlier one, and returns the folder."""
        with writing(folder, self._kind) as target, as_typed(self._habits):
            self._writer(target, report)
        return Path(folder)
