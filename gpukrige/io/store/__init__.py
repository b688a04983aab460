"""The parts of a Zarr store: where it lies, what it looks like, and the record of its job."""
