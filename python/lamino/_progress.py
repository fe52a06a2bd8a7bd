"""How far a run is, for a callback and for the user."""

import operator
import sys
import time
from dataclasses import dataclass, field
from datetime import timedelta

from . import _native
from ._arrays import Floats

BAR_WIDTH = 24
# The least seconds between two drawings of the bar, and between two lines of a log.
BAR_INTERVAL = 0.1
LINE_INTERVAL = 2.0


@dataclass(frozen=True)
class Progress:
    """What a callback is given. The solver waits while the callback runs.

    Attributes:
        iteration: Iterations done, or tiles done if `counts_tiles`.
        expected: How many there will be. It is a forecast unless `iterations` was given.
        objective: What the solver minimises, over the finished tiles if `counts_tiles`.
        counts_tiles: Whether the volume is solved tile by tile.
    """

    iteration: int
    expected: int
    objective: float
    counts_tiles: bool
    _volume: _native.CurrentVolume = field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The (z, y, x) of the volume."""
        return tuple(self._volume.shape)

    def slice(self, z: int | None = None) -> Floats:
        """A copy of slice `z` as it is now, by default the middle one. It works only during the callback."""
        slices = self.shape[0]
        index = slices // 2 if z is None else operator.index(z)
        if not -slices <= index < slices:
            raise ValueError(f"there is no slice {z}; the volume has {slices}")
        try:
            return self._volume.slice(index % slices)
        except _native.Failure as failure:
            raise OSError(failure.args[0]) from None


class ProgressBar:
    """A bar in a terminal or a notebook, and plain lines anywhere else."""

    def __init__(self) -> None:
        in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        # A notebook paints standard error red.
        self._stream = sys.stdout if in_notebook else sys.stderr
        self._redraws = in_notebook or (self._stream is not None and self._stream.isatty())
        self._drawn = 0
        self._shown_at = -LINE_INTERVAL
        self._first: tuple[int, float] | None = None

    def say(self, line: str) -> None:
        self.clear()
        self._write(f"{line}\n")

    def show(self, progress: Progress) -> None:
        now = time.monotonic()
        text = self._describe(progress, now)
        is_due = now - self._shown_at >= (BAR_INTERVAL if self._redraws else LINE_INTERVAL)
        is_missing = self._redraws and not self._drawn
        if not (is_due or is_missing or progress.iteration == progress.expected):
            return
        self._shown_at = now
        if not self._redraws:
            self.say(text)
            return
        filled = BAR_WIDTH * progress.iteration // max(progress.expected, progress.iteration, 1)
        line = f"[{'#' * filled:-<{BAR_WIDTH}}] {text}"
        self._write(f"\r{line:{self._drawn}}")
        self._drawn = len(line)

    def clear(self) -> None:
        if self._drawn:
            self._write(f"\r{'':{self._drawn}}\r")
            self._drawn = 0

    def _describe(self, progress: Progress, now: float) -> str:
        text = (
            f"{'tile' if progress.counts_tiles else 'iteration'} {progress.iteration} of {progress.expected}"
        )
        # The pace is measured from the first report, because the set-up lies before it.
        self._first = first, since = self._first or (progress.iteration, now)
        if first < progress.iteration < progress.expected:
            seconds = (now - since) * (progress.expected - progress.iteration) / (progress.iteration - first)
            text += f", about {timedelta(seconds=round(seconds))} left"
        return text

    def _write(self, text: str) -> None:
        """A closed pipe must not end a run."""
        if self._stream is None:
            return
        try:
            self._stream.write(text)
            self._stream.flush()
        except (OSError, ValueError):
            pass
