"""Scans: read from files, or put together from the caller's arrays."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats, Frames, Stack, degrees, shifts
from ._keywords import WrongArgument, documented, words
from ._listener import Listener

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import ReadOptions

FilePath = str | os.PathLike[str]
Shape = tuple[int, ...]
# A path, or the shapes of the views, the flats and the darks, and the angles.
GivenScan = str | tuple[Shape, Shape | None, Shape | None, list[float]]


@dataclass(frozen=True, eq=False)
class Scan:
    """A raw scan in memory. `reconstruct` and `align` take it in place of a path.

    Attributes:
        views: Indexed (view, row, column), as they are stored: neither corrected nor logged.
        theta: The rotation of each view in degrees, if the files say.
        flats: Frames of the open beam, if there are any.
        darks: Frames with no beam, if there are any.
        pixel_size: The side of a pixel at the sample in micrometres, if the files say.
    """

    views: Floats
    theta: NDArray[np.float64] | None
    flats: Floats | None = None
    darks: Floats | None = None
    pixel_size: float | None = None


@documented
def read(path: FilePath, **keywords: Unpack[ReadOptions]) -> Scan:
    """Reads a whole scan, in any format that `lamino recon` reads, as float32."""
    name = file_name("path", path)
    with Listener() as listener:
        request = listener.parse("info", words("read", keywords), [name])
        header = request.describe(listener, name)
        count, *detector = header["dim"]
        counts = (count, header["flats"], header["darks"])
        listener.results = [np.empty((count, *detector), np.float32) for count in counts]
        request.read(listener, name)
    views, flats, darks = listener.results
    return Scan(
        views=views,
        theta=None if header["theta"] is None else np.array(header["theta"]),
        flats=flats if len(flats) else None,
        darks=darks if len(darks) else None,
        pixel_size=header["pixel_size"],
    )


def file_name(name: str, path: object) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise WrongArgument(f"{name} must be the name of a file, and not {type(path).__name__}")
    return os.fsdecode(path)


class Source:
    """A scan in any form that the functions take, and the keywords that go with it."""

    def __init__(
        self,
        scan: FilePath | Scan | Frames,
        theta: Frames | None,
        flats: Frames | None,
        darks: Frames | None,
        keywords: Mapping[str, object],
    ) -> None:
        self.keywords = dict(keywords)
        self.shifts = None
        if not isinstance(keywords.get("motion"), str | bytes | os.PathLike | None):
            self.shifts = shifts(keywords["motion"])
            self.keywords["motion"] = "none"
        self.given: GivenScan
        self.stacks: list[Stack | None] = [None, None, None]
        # The command's parser wants a name even for arrays.
        self.names = ["arrays"]
        if keywords.get("mosaic") and isinstance(scan, list | tuple) and scan:
            self.names = [file_name("each scan of a mosaic", path) for path in scan]
            scan = self.names[0]
        if isinstance(scan, str | bytes | os.PathLike):
            if any(part is not None for part in (theta, flats, darks)):
                raise ValueError(
                    "theta, flats and darks go with arrays; with a path, give angles, flat_file_name and "
                    "dark_file_name, or take the views from lamino.read"
                )
            self.names[0] = self.given = os.fsdecode(scan)
        elif isinstance(scan, Scan):
            if self.keywords.get("pixel_size") is None:
                self.keywords["pixel_size"] = scan.pixel_size
            self._take_arrays(
                scan.views,
                scan.theta if theta is None else theta,
                scan.flats if flats is None else flats,
                scan.darks if darks is None else darks,
            )
        else:
            self._take_arrays(scan, theta, flats, darks)
        self.mask_shape = None
        if not isinstance(keywords.get("mask"), str | bytes | os.PathLike | None):
            mask = Stack("mask", self.keywords.pop("mask"), "view, row, column", may_be_one_frame=True)
            self.stacks.append(mask)
            self.mask_shape = mask.shape

    def _take_arrays(self, views: object, theta: object, flats: object, darks: object) -> None:
        view_stack = Stack("views", views, "view, row, column", may_be_complex=True)
        if view_stack.is_complex:
            self.keywords["phase_maps"] = True
        if theta is None and self.keywords.get("angles") is None:
            raise ValueError("the views have no angles; give theta, in degrees")
        flat_stack = _reference("flats", flats)
        dark_stack = _reference("darks", darks)
        self.stacks = [view_stack, flat_stack, dark_stack]
        self.given = (
            view_stack.shape,
            flat_stack.shape if flat_stack else None,
            dark_stack.shape if dark_stack else None,
            [] if theta is None else degrees(theta),
        )


def _reference(name: str, frames: object) -> Stack | None:
    return None if frames is None else Stack(name, frames, "frame, row, column", may_be_one_frame=True)
