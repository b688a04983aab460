"""Where things are: samples, grids and coordinate systems."""
