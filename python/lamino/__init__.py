"""Turns an X-ray laminography scan into a volume.

    volume = lamino.reconstruct("scan.h5", lamino_angle=30).volume

Scans are indexed (view, row, column) and volumes (z, y, x). Angles are in degrees.
Keywords are the flags of the `lamino` command, with `_` for `-`.
"""

from . import _cuda, _native
from ._align import Alignment, align
from ._progress import Progress
from ._projector import Projector, project
from ._reconstruct import Reconstruction, dry_run, reconstruct
from ._scan import Scan, read
from ._series import reconstruct_series
from ._sweep import sweep

_native.search_for_cuda_in(_cuda.library_folders())

__version__ = _native.VERSION
__all__ = [
    "Alignment",
    "Progress",
    "Projector",
    "Reconstruction",
    "Scan",
    "align",
    "dry_run",
    "project",
    "read",
    "reconstruct",
    "reconstruct_series",
    "sweep",
]
