"""The array types that kernels take."""

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex64]
Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
Products = NDArray[np.complex128]
