"""Writers of single files."""
