"""The CPU kernels for seamless patches: picking their samples, solving them, and expanding them on grids."""
