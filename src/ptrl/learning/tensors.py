"""The simulator's records as tensors, so that autograd can follow an episode."""

from typing import TypeVar

import numpy as np
import torch

from ptrl.model.arrays import map_arrays

Record = TypeVar("Record")


def as_tensors(
    record: Record, device: torch.device | str = "cpu", dtype: torch.dtype = torch.float32
) -> Record:
    """A copy of episodes, a site or any other record, with its arrays as tensors.

    `dtype` is that of the floats. Dates stay as they are, and so do the forecasts.
    """

    def convert(array: np.ndarray) -> np.ndarray | torch.Tensor:
        if array.dtype.kind == "M":
            return array
        kind = {"f": dtype, "b": torch.bool}.get(array.dtype.kind, torch.int64)
        return torch.tensor(np.ascontiguousarray(array), dtype=kind, device=device)

    return map_arrays(record, convert)
