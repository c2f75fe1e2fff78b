"""Names for the array types that the library passes around."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Signal = NDArray[np.float64] | NDArray[np.complex128]

# Kernels are compiled from their annotations, and so need the type and the number of axes.
Vector = Annotated[Floats, "float64", 1]
Taps = Annotated[Floats, "float64", 1, "read-only"]
Matrix = Annotated[Floats, "float64", 2]
Cube = Annotated[Floats, "float64", 3]
Singles1 = Annotated[Singles, "float32", 1]
Singles2 = Annotated[Singles, "float32", 2]
Singles3 = Annotated[Singles, "float32", 3]
Integers1 = Annotated[Integers, "int64", 1]
Integers2 = Annotated[Integers, "int64", 2]
