"""A run's simulated fringes: their phase, their pictures and their place in the report."""

import io
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image

from fem._types import Array
from fem.optics.fringes import phase_at, render, sensitivity, unresolved_share
from fem.optics.surface import Surface
from fem.output.plots import some_frames
from fem.solver.solution import Frames

_NOTABLE_GREY = 1e-3  # of a picture
_ANIMATED, _MOST_SHOWN = 100, 12  # frames


def encoded(picture: Image.Image, kind: str) -> bytes:
    picture.save(buffer := io.BytesIO(), kind, **{"compress_level": 1} if kind == "png" else {"quality": 80})
    return buffer.getvalue()


class Fringes(NamedTuple):
    """For the page: the pictures of some frames as JPEG, and the largest share of any that is too fine to be drawn."""

    bounds: Array
    pictures: dict[int, bytes]
    grey: float

    def warnings(self) -> list[str]:
        return [
            f"Fringes are finer than the pixels in up to {self.grey:.1%} of the picture, which is drawn grey there; "
            "raise [hologram] pixels, or bring reference_time closer to the frames."
        ] * (self.grey > _NOTABLE_GREY)


@dataclass(frozen=True, eq=False)
class Holograms:
    """`exposure` is the state at the first exposure, if the body has moved by then."""

    frames: Frames
    exposure: Frames | None

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.frames)

    @cached_property
    def grid(self) -> tuple[Array, Array, Array]:
        return self.surface.grid()

    @cached_property
    def phases(self) -> Array:
        """[frame, row, column]"""
        hologram, (x, y, displacement) = self.frames.case.hologram, self.grid
        points = np.stack(np.meshgrid(x, y), axis=-1)

        def seen(own: Surface) -> Array:
            return phase_at(hologram, own, points.reshape(-1, 2)).T.reshape(-1, len(y), len(x)).astype(np.float32)

        vector = sensitivity(hologram, points).astype(np.float32)
        phases = seen(self.surface) if hologram.shear else np.einsum("f...a,...a->f...", displacement, vector)
        if not self.exposure:
            return phases
        same = np.flatnonzero(self.frames.times == self.exposure.times[0])
        return phases - (phases[same] if len(same) else seen(Surface(self.exposure)))

    @cached_property
    def pictures(self) -> list[Image.Image]:
        """One pixel for each point of the surface grid, with y up."""
        greys = (render(own, self.frames.case.hologram.speckle)[::-1] for own in self.phases)
        return [Image.fromarray(np.rint(255 * own).astype(np.uint8)) for own in greys]

    def shown(self) -> "Fringes | None":
        """Only for a case that asks for fringes."""
        if not self.frames.case.habits.fringes:
            return None
        pictures = {own: encoded(self.pictures[own], "jpeg") for own in some_frames(len(self.phases), _MOST_SHOWN)}
        return Fringes(self.surface.bounds, pictures, max(map(unresolved_share, self.phases)))

    def files(self) -> dict[str, bytes]:
        files = {f"fringes/frame-{number:04d}.png": encoded(own, "png") for number, own in enumerate(self.pictures, 1)}
        if len(self.pictures) > 1:
            first, *rest = (self.pictures[index] for index in some_frames(len(self.pictures), _ANIMATED))
            first.save(
                buffer := io.BytesIO(), "gif", save_all=True, append_images=rest, duration=400, loop=0, optimize=False
            )
            files["fringes.gif"] = buffer.getvalue()
        return files
