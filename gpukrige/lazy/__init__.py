"""One Dask task for each chunk, and the xarray labels of the result."""
