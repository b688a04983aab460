"""Regular grids, model grids, and the values of a raster."""
