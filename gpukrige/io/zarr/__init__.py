"""Zarr stores: where they lie, what they hold, and the record of their job."""
