"""From flags to the arguments of the Python API."""
