"""A model that varies over the map, and the held-out errors from which it follows."""
