"""A `lamino.Projector` for PyTorch's autograd. Importing this module needs PyTorch."""

from typing import Any

import numpy as np
import torch

import lamino

__all__ = ["Projector"]


class Projector(torch.nn.Module):  # type: ignore[misc, unused-ignore]
    """A layer whose forward pass is `L`, and whose gradient is therefore `L*`.

    Tensors may have leading batch axes. They pass through the host's memory as float32,
    and the result has their dtype and device.
    """

    def __init__(self, projector: lamino.Projector) -> None:
        super().__init__()
        self.projector = projector

    def forward(self, volume: torch.Tensor) -> torch.Tensor:
        """`L volume`."""
        return _Linear.apply(volume, self.projector, "forward")

    def adjoint(self, views: torch.Tensor) -> torch.Tensor:
        """`L* views`."""
        return _Linear.apply(views, self.projector, "adjoint")

    def normal(self, volume: torch.Tensor) -> torch.Tensor:
        """`L* L volume`."""
        return _Linear.apply(volume, self.projector, "normal")


_TRANSPOSES = {"forward": "adjoint", "adjoint": "forward", "normal": "normal"}


class _Linear(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    """Its gradient is another of its kind, so there are derivatives of every order."""

    @staticmethod
    def forward(context: Any, operand: torch.Tensor, projector: lamino.Projector, name: str) -> torch.Tensor:  # noqa: ANN401
        context.projector = projector
        context.operator = name
        taken = projector.views_shape if name == "adjoint" else projector.volume_shape
        given = projector.views_shape if name == "forward" else projector.volume_shape
        if not operand.is_floating_point() or tuple(operand.shape[-3:]) != taken:
            found = f"{operand.dtype} of shape {tuple(operand.shape)}"
            raise ValueError(
                f"the tensor is {found}; give floating-point numbers whose shape ends in {taken}"
            )
        batch = operand.detach().to("cpu", torch.float32).reshape(-1, *taken).numpy()
        results = np.empty((len(batch), *given), np.float32)
        for index, item in enumerate(batch):
            results[index] = getattr(projector, name)(item)
        return torch.from_numpy(results.reshape(*operand.shape[:-3], *given)).to(
            operand.device, operand.dtype
        )

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:  # noqa: ANN401
        return _Linear.apply(gradient, context.projector, _TRANSPOSES[context.operator]), None, None
