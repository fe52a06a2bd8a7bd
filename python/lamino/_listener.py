"""Python's end of a call into the native module."""

import inspect
import os
import re
import warnings
from collections.abc import Callable, Sequence
from types import TracebackType

import numpy as np

from . import _native
from ._arrays import Floats, Stack
from ._keywords import respell
from ._progress import Progress, ProgressBar

Callback = Callable[[Progress], object]


class Listener:
    """Serves the native work, always on the thread that made the call. `with` translates failures."""

    def __init__(self, stacks: Sequence[Stack | None] = (), results: Sequence[Floats] = ()) -> None:
        self.stacks = stacks
        # Frames are counted through all of these in turn.
        self.results = results
        self.callback: Callback | None = None
        self.bar: ProgressBar | None = None
        self.keeps_checkpoints = False
        # The user's own texts, which no message respells.
        self.verbatim: list[str] = []
        self.warned: list[str] = []
        self._is_solving = False

    def __enter__(self) -> "Listener":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self.bar:
            self.bar.clear()
        if isinstance(error, _native.Failure):
            message, is_input = error.args
            raise _exception(respell(message, self.verbatim), is_input) from None

    def parse(
        self,
        command: str,
        words: Sequence[str],
        paths: Sequence[str],
        shifts: list[list[float]] | None = None,
        is_series: bool = False,
    ) -> _native.Request:
        self.verbatim += [*paths, *(word.partition("=")[2] for word in words)]
        line = [command, *words, "--", *paths]
        request = _native.Request.for_series(line) if is_series else _native.Request(line, shifts)
        for message in request.warnings:
            self.warning(message)
        return request

    def note(self, message: str) -> None:
        if self.bar:
            self.bar.say(respell(message, self.verbatim))

    def warning(self, message: str) -> None:
        if self.bar:
            self.bar.clear()
        self.warned.append(message)
        warnings.warn(respell(message, self.verbatim), stacklevel=_level_of_caller())

    def progress(
        self,
        iteration: int,
        expected: int,
        objective: float,
        counts_tiles: bool,
        volume: _native.CurrentVolume,
    ) -> bool:
        """Returns whether to stop and keep the volume."""
        self._is_solving = True
        progress = Progress(iteration, expected, objective, counts_tiles, volume)
        if self.bar and self.callback:
            # The callback may print.
            self.bar.clear()
        answer = self.callback(progress) if self.callback else None
        if self.bar:
            self.bar.show(progress)
        # A callback that ends with a plot returns the plot, which must not stop the run.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def read(self, stack: int, first: int) -> list[Floats]:
        source = self.stacks[stack]
        assert source, "only stacks that were given are read"
        return source.read(first)

    def write(self, index: int, frame: Floats) -> None:
        for result in self.results:
            if index < len(result):
                result[index] = frame
                return
            index -= len(result)
        raise OSError("the scan changed while it was read")

    def awaits_checkpoint(self) -> bool:
        """Asked when the call is interrupted."""
        awaits = self.keeps_checkpoints and self._is_solving
        if awaits:
            self.note("saving a checkpoint after this iteration; Ctrl-C again returns at once")
        return awaits


def _exception(message: str, is_input: bool) -> Exception:
    if system_error := re.search(r" \(os error (\d+)\)", message):
        return OSError(int(system_error[1]), message.replace(system_error[0], ""))
    if ": already exists" in message:
        return FileExistsError(message)
    if message.endswith("does not exist"):
        return FileNotFoundError(message)
    if message.startswith("a bug in Lamino"):
        return RuntimeError(message)
    return ValueError(message) if is_input else OSError(message)


def _level_of_caller() -> int:
    """The `stacklevel` of the nearest frame outside this package."""
    package = os.path.dirname(__file__) + os.sep
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    return level
