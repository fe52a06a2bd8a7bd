"""The caller's arrays and datasets, as stacks of float32 frames."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._keywords import WrongArgument

Floats = NDArray[np.float32]

# Frames that are read in order go in batches of at most this many frames and bytes.
BATCH_FRAMES = 8
BATCH_BYTES = 2 << 20
# Frames that are compressed together are read together, up to this size.
CHUNK_BYTES = 64 << 20
MAX_ANGLES = 1 << 20


class Dataset(Protocol):
    """Anything that is sliced like an array, as the datasets of h5py and Zarr are."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> object: ...
    def __getitem__(self, index: slice, /) -> object: ...


Frames = ArrayLike | Dataset


def real_array(name: str, values: object, kinds: str = "biuf") -> NDArray[Any]:
    """The values as an array or a dataset, with nothing read or copied that need not be."""
    has_dtype = isinstance(getattr(values, "dtype", None), np.dtype)
    is_dataset = has_dtype and isinstance(getattr(values, "shape", None), tuple)
    try:
        array: Any = values if is_dataset else np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise WrongArgument(f"{name} cannot be read as an array: {error}") from error
    if array.dtype.kind not in kinds:
        found = array.dtype if array.dtype.kind != "O" else type(values).__name__
        raise WrongArgument(f"{name} must hold real numbers, and not {found}")
    return array  # type: ignore[no-any-return]


def degrees(theta: object) -> list[float]:
    angles = real_array("theta", theta)
    if len(angles.shape) != 1 or not 0 < angles.shape[0] <= MAX_ANGLES:
        raise ValueError(
            f"theta has shape {angles.shape}; give one angle for each of 1 to {MAX_ANGLES} views"
        )
    return [float(angle) for angle in np.asarray(angles[:])]


def shifts(motion: object) -> list[list[float]]:
    pairs = real_array("motion", motion)
    if len(pairs.shape) != 2 or pairs.shape[1] != 2 or pairs.shape[0] > MAX_ANGLES:
        raise ValueError(
            f'motion has shape {pairs.shape}; give "auto", a file, or rows and columns for each view'
        )
    return [[float(rows), float(columns)] for rows, columns in np.asarray(pairs[:])]


class Stack:
    """Three-dimensional values that are converted a few frames at a time."""

    def __init__(
        self,
        name: str,
        values: object,
        axes: str,
        *,
        may_be_one_frame: bool = False,
        may_be_complex: bool = False,
    ) -> None:
        self._values = real_array(name, values, "biufc" if may_be_complex else "biuf")
        self.is_complex = self._values.dtype.kind == "c"
        self._is_one_frame = may_be_one_frame and len(self._values.shape) == 2
        self.shape = (1, *self._values.shape) if self._is_one_frame else self._values.shape
        if len(self.shape) != 3 or 0 in self.shape:
            raise ValueError(f"{name} has shape {self._values.shape}; it must be ({axes}), none empty")
        chunks = getattr(self._values, "chunks", None)
        self._depth = chunks[0] if isinstance(chunks, tuple) and isinstance(chunks[0], int) else 1
        self._next = 0

    def read(self, first: int) -> list[Floats]:
        """Frame `first`, and those after it that are cheap now and likely to be wanted."""
        if self._is_one_frame:
            return [_as_float32(self._values[:])]
        stop = min(first + self._count(first), self.shape[0])
        self._next = stop
        return list(_as_float32(self._values[first:stop]))

    def _count(self, first: int) -> int:
        frame_bytes = 4 * math.prod(self.shape[1:])
        if self._depth > 1:
            return max(1, min(self._depth - first % self._depth, CHUNK_BYTES // frame_bytes))
        return max(1, min(BATCH_FRAMES, BATCH_BYTES // frame_bytes)) if first == self._next else 1


def _as_float32(values: NDArray[Any]) -> Floats:
    # What overflows becomes infinite, and is then treated like any such pixel.
    with np.errstate(over="ignore"):
        if np.iscomplexobj(values):
            values = np.ma.masked_where(values == 0, np.angle(values))
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float32), np.nan)
        return np.require(values, np.float32, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])
