"""The projector and its adjoint, for other people's solvers."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Floats, Frames, Stack, degrees
from ._keywords import WrongArgument, words
from ._listener import Listener
from ._reconstruct import reconstruct

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator
    from typing_extensions import Unpack

    from ._options import MachineOptions

MACHINE_KEYWORDS = ("threads", "device", "simd", "memory_limit")


class Projector:
    """The line integrals `L` of one geometry, on plans that are made once. It computes in float32.

    Args:
        volume_shape: (z, y, x).
        detector_shape: (rows, columns).
        theta: The rotation of each view in degrees.
        lamino_angle: The tilt of the rotation axis in degrees; 0 is tomography.
        rotation_axis: The detector column of the axis, by default `columns // 2`.
        pad: With "auto", what leaves the view is lost. With "none" the detector is periodic.
        machine: `threads`, `device`, `simd` and `memory_limit`, as for `reconstruct`.

    Attributes:
        volume_shape: (z, y, x).
        views_shape: (views, rows, columns).
    """

    def __init__(
        self,
        volume_shape: Sequence[int],
        detector_shape: Sequence[int],
        theta: Frames,
        *,
        lamino_angle: float,
        rotation_axis: float | None = None,
        pad: Literal["none", "auto"] = "auto",
        **machine: Unpack[MachineOptions],
    ) -> None:
        for keyword in machine.keys() - MACHINE_KEYWORDS:
            raise WrongArgument(f"Projector has no keyword {keyword!r}; help(lamino.Projector) lists them")
        self._theta = degrees(theta)
        self.volume_shape = _sides("volume_shape", volume_shape, ("z", "y", "x"))
        self.views_shape = (len(self._theta), *_sides("detector_shape", detector_shape, ("rows", "columns")))
        self._keywords: dict[str, Any] = {
            "lamino_angle": lamino_angle,
            "rotation_axis": rotation_axis,
            **machine,
        }
        self._pad = pad
        self._plan()

    def _plan(self) -> None:
        # The command's parser wants its files named, and none is opened.
        flags = ["--like=scan", "--output=views", *words("Projector", self._keywords | {"pad": self._pad})]
        with Listener() as listener:
            request = listener.parse("project", flags, ["volume"])
            self._native = _native.Projector(
                listener, request, self.volume_shape, self.views_shape[1:], self._theta
            )

    def forward(self, volume: Frames) -> Floats:
        """`L volume`: the views of a volume."""
        return _apply(self._native.forward, self._volume(volume), self.views_shape)

    def adjoint(self, views: Frames) -> Floats:
        """`L* views`: the back-projection, which is the exact adjoint of `forward`."""
        return _apply(self._native.adjoint, self._views(views), self.volume_shape)

    def normal(self, volume: Frames) -> Floats:
        """`L* L volume`."""
        return self.adjoint(self.forward(volume))

    def fbp(self, views: Frames, fbp_filter: Literal["ramp", "shepp", "hann", "parzen"] = "shepp") -> Floats:
        """The filtered back-projection of line integrals, as `reconstruct` gives it with `method="fbp"`."""
        self._views(views)
        return reconstruct(
            views,
            self._theta,
            method="fbp",
            fbp_filter=fbp_filter,
            minus_log=False,
            shape=self.volume_shape,
            pad=self._pad,
            quiet=True,
            **self._keywords,
        ).volume

    def as_linear_operator(self) -> LinearOperator:
        """`L` for SciPy's solvers, from flat volumes to flat views."""
        from scipy.sparse.linalg import LinearOperator

        def forward(volume: NDArray[Any]) -> Floats:
            return self.forward(np.asarray(volume).reshape(self.volume_shape)).ravel()

        def adjoint(views: NDArray[Any]) -> Floats:
            return self.adjoint(np.asarray(views).reshape(self.views_shape)).ravel()

        shape = (math.prod(self.views_shape), math.prod(self.volume_shape))
        return LinearOperator(shape, matvec=forward, rmatvec=adjoint, dtype=np.float32)

    def _volume(self, volume: Frames) -> Stack:
        return _stack("volume", volume, "z, y, x", self.volume_shape)

    def _views(self, views: Frames) -> Stack:
        return _stack("views", views, "view, row, column", self.views_shape)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_native"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._plan()

    def __repr__(self) -> str:
        return f"<lamino.Projector from {self.volume_shape} to {self.views_shape}>"


def project(
    volume: Frames,
    detector_shape: Sequence[int],
    theta: Frames,
    *,
    lamino_angle: float,
    rotation_axis: float | None = None,
    pad: Literal["none", "auto"] = "auto",
    **machine: Unpack[MachineOptions],
) -> Floats:
    """The line integrals of a (z, y, x) volume, as `lamino project` gives them. See `Projector`."""
    shape = Stack("volume", volume, "z, y, x").shape
    return Projector(
        shape,
        detector_shape,
        theta,
        lamino_angle=lamino_angle,
        rotation_axis=rotation_axis,
        pad=pad,
        **machine,
    ).forward(volume)


def _sides(name: str, shape: Sequence[int], axes: tuple[str, ...]) -> tuple[int, ...]:
    refusal = WrongArgument(f"{name} is {shape!r}; give ({', '.join(axes)}) as whole numbers from 1 up")
    try:
        sides = tuple(operator.index(side) for side in shape)
    except TypeError:
        raise refusal from None
    if len(sides) != len(axes) or not all(0 < side <= sys.maxsize for side in sides):
        raise refusal
    return sides


def _stack(name: str, values: Frames, axes: str, shape: tuple[int, ...]) -> Stack:
    stack = Stack(name, values, axes)
    if stack.shape != shape:
        raise ValueError(f"{name} has shape {stack.shape}, but this projector takes {shape}")
    return stack


def _apply(native: Callable[[Listener], None], operand: Stack, shape: tuple[int, ...]) -> Floats:
    result = np.empty(shape, np.float32)
    with Listener([operand], [result]) as listener:
        native(listener)
    return result
