"""What a solve returns."""

import html
import json
import os
import zipfile
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fem._types import Array
from fem.algebra.threads import blas_threads
from fem.case.checks import NOT_SOLVED
from fem.case.doubts import doubts_of
from fem.case.files import load
from fem.case.habits import Habits
from fem.case.schema import Case
from fem.errors import InputError, SolveError, suggest
from fem.limits.histories import history_at, probe_histories
from fem.limits.search.course import sharing_course
from fem.optics.surface import has_surface
from fem.output import wording
from fem.output.folder import writing
from fem.output.ranking import ranked
from fem.output.run import archive
from fem.output.run.files import write_fields, write_findings
from fem.output.run.holograms import Fringes, Holograms
from fem.output.run.summary import summarise
from fem.output.text import plain, to_json
from fem.output.units import as_typed
from fem.output.vtk import as_meshio
from fem.parallel.beside import beside
from fem.parallel.workers import Workers
from fem.solver.readings import Histories, Readings
from fem.solver.solution import Frames, Solution, compute

CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]
Progress = Callable[[str], None]
_WORTH_A_CORE = 0.2  # seconds of a solve


class Result:
    """The fields of a solved case at its frames, in SI. Made by `fem.solve` or `fem.open_result`."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._last_history: tuple[Any, Readings] | None = None

    @property
    def case(self) -> Case:
        return self._frames.case

    @property
    def times(self) -> Array:
        return self._frames.times.copy()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        assert isinstance(self._frames, Solution)
        return summarise(self._frames)

    @cached_property
    def _exposure(self) -> Frames | None:
        assert isinstance(self._frames, Solution)
        return self._frames.exposure(self.case.hologram.reference_time)

    def _sample(self, quantity: str, points: ArrayLike, layer: str | None, strict: bool) -> Readings:
        case, names = self.case, self.case.body.coordinates
        if quantity in NOT_SOLVED and quantity not in case.quantities:
            raise InputError(NOT_SOLVED[quantity])
        if quantity not in case.quantities:
            raise InputError(f"a {case.body.shape} has no quantity {quantity!r}; {suggest(quantity, case.quantities)}")
        if layer is not None and layer not in (parts := [part.name for part in case.parts]):
            raise InputError(f"there is no layer {layer!r}; {suggest(layer, parts)}")
        array = np.atleast_1d(np.asarray(points, float))
        if array.ndim > 2 or (array.shape[-1] != len(names) and (len(names) > 1 or array.ndim > 1)):
            raise InputError(f"points of a {case.body.shape} are rows of [{', '.join(names)}], in metres")
        readings = self._frames.read(array.reshape(-1, len(names)), case.part_index(layer))
        if strict and ((sample := readings.sample).regions < 0).any():
            point = sample.points[sample.regions.argmin()].tolist()
            raise InputError(
                f"{point} m lies outside {repr(layer) if layer else 'the body'}; pass strict=False to get NaN there"
            )
        return readings

    def sample(self, quantity: str, points: ArrayLike, *, layer: str | None = None, strict: bool = True) -> Array:
        """[frame, point]. On an interface the upper layer is taken, unless `layer` names the other."""
        return self._sample(quantity, points, layer, strict).value(quantity).T

    def error(self, quantity: str, points: ArrayLike, *, layer: str | None = None, strict: bool = True) -> Array:
        """The estimated absolute error of what `sample` gives."""
        return self._sample(quantity, points, layer, strict).error(quantity).T

    def _history(self, quantity: str, points: ArrayLike, times: ArrayLike, layer: str | None, strict: bool) -> Array:
        sample, wanted = self._sample(quantity, points, layer, strict).sample, np.atleast_1d(np.asarray(times, float))
        if self.case.time.steady:
            raise InputError("a steady case has no history; give [time] an end, or use sample")
        if wanted.ndim > 1 or not len(wanted) or not ((wanted >= 0) & (wanted <= 1e12)).all():
            raise InputError("the times of a history are a list of seconds, from 0 on")
        key = quantity.partition("_")[0], sample.points.tobytes(), wanted.tobytes(), layer
        distinct, which = np.unique(wanted, return_inverse=True)
        if self._last_history is None or self._last_history[0] != key:  # so that a value and its error cost one solve
            with blas_threads(False):
                self._last_history = key, history_at(self._frames, quantity, sample.points, sample.regions, distinct)
        readings = self._last_history[1]
        return np.array([readings.value(quantity).T[which], readings.error(quantity).T[which]])

    def history(
        self, quantity: str, points: ArrayLike, times: ArrayLike, *, layer: str | None = None, strict: bool = True
    ) -> Array:
        """[time, point], at any times from 0 on. The case is solved again where its frames did not prepare for them."""
        return self._history(quantity, points, times, layer, strict)[0]

    def history_error(
        self, quantity: str, points: ArrayLike, times: ArrayLike, *, layer: str | None = None, strict: bool = True
    ) -> Array:
        """The estimated absolute error of what `history` gives."""
        return self._history(quantity, points, times, layer, strict)[1]

    @cached_property
    def _histories(self) -> Histories | None:
        assert isinstance(self._frames, Solution)
        return probe_histories(self._frames) if self.case.probes and not self.case.time.steady else None

    def to_meshio(self, frame: int = -1) -> Any:
        """One frame, counted from 0 or from the end, as a `meshio.Mesh` with the arrays of the VTK files."""
        count = len(self.times)
        if isinstance(frame, bool) or not isinstance(frame, int | np.integer) or not -count <= frame < count:
            raise InputError(
                f"there is no frame {frame!r}; give a whole number from 0 to {count - 1}, or -1 for the last"
            )
        return as_meshio(self._frames, int(frame) % count)

    def _warn_of(self, fringes: Fringes | None) -> None:
        warnings = self.summary["warnings"]
        if fringes and not any("finer than the pixels" in own for own in warnings):
            warnings[:] = ranked([*warnings, *fringes.warnings()])

    def to_html(self) -> str:
        """The page report.html, with no file written."""
        from fem.output.run.report import report_of

        with blas_threads(False), as_typed(self.case.habits, self.case.moments):
            wanted = self.case.habits.fringes and has_surface(self._frames)
            self._warn_of(fringes := Holograms(self._frames, self._exposure).shown() if wanted else None)
            with self._sharing_course():
                histories, summary = self._histories, self.summary
            return report_of(self._frames, histories, summary, fringes).html()

    def _sharing_course(self) -> AbstractContextManager[None]:
        """Between the summary and the histories, unless the first is made already."""
        fresh = isinstance(self._frames, Solution) and "summary" not in vars(self)
        return sharing_course(cast(Solution, self._frames)) if fresh else nullcontext()

    def _standing(self) -> tuple[bool, Array]:
        """Whether it is partial, and the relative errors of its fields; both without waiting for the summary."""
        if isinstance(own := self._frames, Solution):
            return own.failure is not None, own.errors
        errors = [self.summary["accuracy"][name] for name in ("temperature", "displacement", "stress")]
        return self.summary["partial"], np.array(errors, float)

    def write(self, folder: str | os.PathLike[str], *, report: bool = True, progress: Progress | None = None) -> Path:
        """Writes the result's files, replacing those of an earlier run, and returns the folder they are in.

        A partial result does not replace a whole one: it goes into the subfolder `partial`.
        """
        folder, frames, progress, (unfinished, errors) = (
            Path(folder),
            self._frames,
            progress or _quiet,
            self._standing(),
        )
        aside = unfinished and (folder / "summary.json").exists()
        kinds = ("partial", ()) if aside else ("run", ("partial",))
        with writing(folder, *kinds) as target, blas_threads(False), as_typed(self.case.habits, self.case.moments):
            target = target / "partial" if aside else target
            target.mkdir(exist_ok=True)
            progress("writing the fields")
            fields = partial(write_fields, target, frames, self._exposure, np.fmin(errors, self.case.tolerance), report)
            slow = isinstance(frames, Solution) and frames.seconds > _WORTH_A_CORE and "_histories" not in vars(self)
            with beside(fields, len(self.case.body.coordinates) > 1) as written:
                if "summary" not in vars(self):
                    progress("searching for the extremes")
                with (
                    self._sharing_course(),
                    beside(lambda: self._histories, slow and bool(self.case.probes)) as followed,
                ):
                    summary = self.summary
                    vars(self)["_histories"] = followed()
                write_findings(target, frames, self._exposure, self._histories, summary)
                self._warn_of(fringes := written() if self.case.habits.fringes else None)
                (target / "summary.json").write_text(to_json(summary), encoding="ascii")
                if report:
                    from fem.output.run.report import report_of

                    progress("drawing the report")
                    report_of(frames, self._histories, summary, fringes).write(target)
                written()
        return folder / "partial" if aside else folder

    def __repr__(self) -> str:
        return (
            f"<Result of {self.case.title or self.case.origin.name!r}: {self.case.body.shape}, {len(self.times)} "
            "frames>"
        )

    def _repr_html_(self) -> str:
        def row(cells: Any) -> str:
            return "<tr>" + "".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in cells) + "</tr>"

        with as_typed(self.case.habits, self.case.moments):
            header, probes = wording.probe_table(self.case, self.summary)
            tables = wording.headlines(self.case, self.summary), [header, *probes] if probes else []
        notes = "".join(
            f"<li>{html.escape(note)}</li>" for note in (wording.accuracy_line(self.summary), *self.summary["warnings"])
        )
        body = "".join(f"<table>{''.join(map(row, rows))}</table>" for rows in tables)
        title = html.escape(self.case.title or self.case.origin.name)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b>{body}<ul>{notes}</ul></div>'


def solve(
    case: CaseLike,
    *,
    progress: Progress | None = None,
    cross_check: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Solves a case to its tolerance. Raises InputError for bad input, and SolveError if the solve cannot finish.

    With `cross_check` a second solver solves it too, and `summary["cross_check"]` says whether the two agree. The
    solves for a spread are shared by `jobs` processes, or by the Dask cluster at `scheduler`."""
    case, workers = load(case), Workers(jobs, scheduler)
    if cross_check:
        from fem import cross_check as second  # scikit-fem takes longer to import than most solves

        reference = second.reference_of(case)
    doubts = doubts_of(case)
    solution = compute(case, progress)
    result = Result(solution)
    if solution.failure:
        raise SolveError(f"{case.origin.name}: {solution.failure}", result)
    if doubts:
        from fem.output.run.spreading import spread_of

        result.summary["spread"], warnings = spread_of(case, doubts, result.summary, workers, progress or _quiet)
        result.summary["warnings"] = ranked([*warnings, *result.summary["warnings"]])
    if cross_check:
        summary = result.summary
        with blas_threads(False):
            summary["cross_check"] = plain(
                second.cross_check(solution, reference, summary["peaks"], progress or _quiet)
            )
        with as_typed(case.habits, case.moments):
            summary["warnings"][:0] = wording.cross_check_warnings(case, summary["cross_check"])
    return result


def _quiet(message: str) -> None:
    """In place of a report of progress."""


def open_result(folder: str | os.PathLike[str]) -> Result:
    """A result that was written earlier, without solving again."""
    try:
        summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
        if summary["format"] > archive.FORMAT:
            raise InputError(f"{folder}: a newer coatfem wrote this result; upgrade coatfem")
        case = load(summary["case"])
        case = replace(case, habits=Habits.from_dict(summary["display"])) if "display" in summary else case
        frames, exposure, histories = archive.restore(Path(folder, "solution.npz"), case)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder}: this is not a whole result folder ({error}); run the case again") from None
    result = Result(frames)
    vars(result).update(summary=summary, _exposure=exposure, _histories=histories)
    return result
