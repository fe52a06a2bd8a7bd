"""Finding the rotation axis and the tilt."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ._arrays import Frames
from ._keywords import documented, words
from ._listener import Listener
from ._scan import FilePath, Scan, Source

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import AlignOptions


@dataclass(frozen=True, eq=False)
class Alignment:
    """What `align` found. A value is None, with a warning, where the data cannot decide.

    Attributes:
        rotation_axis: A column of the raw detector.
        rotation_axis_confidence: From 0 to 1.
        lamino_angle: The tilt in degrees.
        lamino_angle_confidence: From 0 to 1.
        roll: The degrees for `rotate_proj_angle`.
        shifts: With `motion="auto"`, how far each view's picture has moved, in raw rows and columns.
            `reconstruct` takes them as its `motion`.
        findings: All of that, and what is wrong with the frames. Saved as JSON under the key `findings`,
            it is a file for that keyword of `reconstruct`.
    """

    rotation_axis: float | None
    rotation_axis_confidence: float
    lamino_angle: float | None
    lamino_angle_confidence: float
    roll: float | None
    shifts: list[list[float]] | None
    findings: dict[str, Any] = field(repr=False)


@documented
def align(
    scan: FilePath | Scan | Frames,
    theta: Frames | None = None,
    *,
    flats: Frames | None = None,
    darks: Frames | None = None,
    **keywords: Unpack[AlignOptions],
) -> Alignment:
    """Finds the rotation axis, the tilt and the roll of a scan, which is given as to `reconstruct`."""
    source = Source(scan, theta, flats, darks, keywords)
    with Listener(source.stacks) as listener:
        request = listener.parse("align", words("align", source.keywords), source.names, source.shifts)
        return Alignment(**json.loads(request.align(listener, source.given, source.mask_shape)))
