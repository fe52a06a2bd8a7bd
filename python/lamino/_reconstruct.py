"""From a scan to a volume."""

from __future__ import annotations

import html
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._arrays import Floats, Frames
from ._keywords import WrongArgument, command_line, documented, respell, words
from ._listener import Callback, Listener
from ._progress import ProgressBar
from ._scan import FilePath, Scan, Source, file_name

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import DryRunOptions, ReconstructOptions


class Reconstruction:
    """What `reconstruct` returns. A notebook shows it as its report.

    Attributes:
        shape: The (z, y, x) of the volume.
        stats: The parameters, the timings and the objective, as `lamino recon --stats` writes them.
        warnings: What to know before trusting the volume.
    """

    def __init__(self, native: _native.Reconstruction, verbatim: list[str]) -> None:
        self._native: _native.Reconstruction | None = native
        self._report = ""
        self._volume: Floats | None = None
        self.shape = tuple(native.shape)
        self.stats: dict[str, Any] = json.loads(native.record)
        self.warnings = [respell(message, verbatim) for message in self.stats["warnings"]]

    @property
    def volume(self) -> Floats:
        """Indexed (z, y, x), in `stats["unit"]`. The array is made on first use, and is the caller's."""
        if self._volume is None:
            volume = np.zeros(self.shape, np.float32)
            with Listener(results=[volume]) as listener:
                self._job().slices(listener)
            self._volume = volume
        return self._volume

    def save(self, path: FilePath, *, overwrite: bool = False, stats: FilePath | None = None) -> None:
        """Writes the volume as it was reconstructed, with its picture and its report beside it.

        Args:
            path: NAME.h5, .zarr, .tiff, .ome.tiff or .npy, or a folder for TIFF slices.
            overwrite: Whether existing files may be replaced.
            stats: A JSON file for the statistics.
        """
        name = file_name("path", path)
        stats_name = None if stats is None else file_name("stats", stats)
        with Listener() as listener:
            listener.verbatim = [name, stats_name or ""]
            self._job().save(listener, name, bool(overwrite), stats_name)

    def report(self) -> str:
        """The report, as one HTML page that needs no other file."""
        if self._native is None:
            return self._report
        with Listener() as listener:
            return self._native.report(listener)

    def _job(self) -> _native.Reconstruction:
        if self._native is None:
            raise ValueError(
                "a result that was pickled has its volume, but cannot be saved; "
                "call save in the process that made it, or give output="
            )
        return self._native

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_native": None, "_volume": self.volume, "_report": self.report()}

    def _repr_html_(self) -> str:
        # The frame keeps the page's styles and its script away from the notebook.
        return (
            f'<iframe title="Lamino report" sandbox="allow-scripts" srcdoc="{html.escape(self.report())}" '
            'style="width: 100%; height: 720px; border: 0"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<lamino.Reconstruction of shape {self.shape} with {len(self.warnings)} warning(s)>"


@documented
def reconstruct(
    scan: FilePath | Scan | Frames,
    theta: Frames | None = None,
    *,
    flats: Frames | None = None,
    darks: Frames | None = None,
    callback: Callback | None = None,
    **keywords: Unpack[ReconstructOptions],
) -> Reconstruction:
    """Reconstructs a volume, as `lamino recon` does. It writes no volume unless `output` is given.

    Args:
        scan: A path, a `Scan`, or the views as an array or dataset indexed (view, row, column).
        theta: For arrays, the rotation of each view in degrees.
        flats: For arrays, one or more frames of the open beam.
        darks: For arrays, one or more frames with no beam.
        callback: Is given a `Progress` after each iteration or round of tiles.
            If it returns True, the run stops and the result holds the volume so far.

    Raises:
        ValueError: A keyword or the scan is at fault.
        OSError: A file cannot be read or written, or something failed while running.
    """
    if callback is not None and not callable(callback):
        raise WrongArgument(f"callback must be a function, and not {type(callback).__name__}")
    source = Source(scan, theta, flats, darks, keywords)
    flags = words("reconstruct", source.keywords)
    with Listener(source.stacks) as listener:
        request = listener.parse("recon", flags, source.names, source.shifts)
        listener.callback = callback
        listener.bar = None if request.quiet else ProgressBar()
        listener.keeps_checkpoints = request.keeps_checkpoints
        command = command_line("recon", *source.names, *flags)
        result = Reconstruction(
            request.reconstruct(listener, source.given, source.mask_shape, command), listener.verbatim
        )
        for message in result.stats["warnings"]:
            if message not in listener.warned:
                listener.warning(message)
    return result


@documented
def dry_run(
    scan: FilePath | Scan | Frames,
    theta: Frames | None = None,
    *,
    flats: Frames | None = None,
    darks: Frames | None = None,
    **keywords: Unpack[DryRunOptions],
) -> dict[str, Any]:
    """The memory, scratch space and time that `reconstruct` would take, as `--dry-run --json` prints them."""
    source = Source(scan, theta, flats, darks, keywords)
    with Listener(source.stacks) as listener:
        request = listener.parse(
            "recon", ["--dry-run", *words("dry_run", source.keywords)], source.names, source.shifts
        )
        plan: dict[str, Any] = json.loads(request.dry_run(listener, source.given, source.mask_shape))
    return plan
