"""Local models: the variance, nugget, range and direction follow the held-out errors nearby."""
