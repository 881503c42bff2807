"""What a sample says of its mean."""

import math

import numpy as np
from numpy.typing import ArrayLike


def standard_error(sample: ArrayLike) -> float | None:
    """Of the sample's mean, or None for fewer than two values."""
    values = np.asarray(sample)
    return float(values.std(ddof=1) / math.sqrt(values.size)) if values.size > 1 else None
