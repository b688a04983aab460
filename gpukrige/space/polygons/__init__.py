"""Polygons as masks, as strata and as targets."""
