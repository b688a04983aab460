"""Lines and polygons that correlation goes round."""
