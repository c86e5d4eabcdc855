"""Type names for arrays and seeds, and read-only arrays for frozen objects."""

from collections.abc import Mapping
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence
Params: TypeAlias = Mapping[str, float] | pd.Series

Array = TypeVar("Array", bound=np.ndarray)


def read_only(array: Array) -> Array:
    """Lock an array, so that what was checked or derived from it stays true."""
    array.setflags(write=False)
    return array
