"""The tuned CPU solver: Numba kernels that treat several targets at once, as the lanes of a vector."""
