"""Names that say what an array holds. CuPy has no types of its own, so its arrays go by NumPy's."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

ArrayLibrary: TypeAlias = Any  # the module numpy, or device_arrays.library; `xp` by convention

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Signs: TypeAlias = NDArray[np.int8]  # +1 or -1
Int32s: TypeAlias = NDArray[np.int32]
Int64s: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Float32s: TypeAlias = NDArray[np.float32]
Float64s: TypeAlias = NDArray[np.float64]
