"""How this market's inner loops are compiled."""

from evmarkets.envs.core.compiled import kernel

# A day is over twenty arrays, and counting references to them takes longer than playing it. So
# these kernels count none, and cannot make or return an array.
uncounted = kernel(error_model="numpy", _nrt=False)
