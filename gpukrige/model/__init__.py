"""A fitted model as a plain value: its mean, variograms, transforms and local variation."""
