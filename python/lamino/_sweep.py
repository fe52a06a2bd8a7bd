"""Trying several values of the axis, the tilt or the smoothing."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ._arrays import Frames
from ._keywords import documented, words
from ._listener import Listener
from ._scan import FilePath, Scan, Source

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import SweepOptions


@documented
def sweep(
    scan: FilePath | Scan | Frames,
    theta: Frames | None = None,
    *,
    flats: Frames | None = None,
    darks: Frames | None = None,
    **keywords: Unpack[SweepOptions],
) -> Path:
    """Writes a slice for each value, as `lamino try` does, and returns the path of their sheet."""
    source = Source(scan, theta, flats, darks, keywords)
    with Listener(source.stacks) as listener:
        request = listener.parse("try", words("sweep", source.keywords), source.names, source.shifts)
        return Path(request.sweep(listener, source.given, source.mask_shape))
