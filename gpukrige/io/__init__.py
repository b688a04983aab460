"""Tables and rasters in, stores out."""
