"""Variograms estimated from pairs of samples: by bins, as a cloud and as a map."""
