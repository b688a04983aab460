"""Writing results: to stores and to single files."""
