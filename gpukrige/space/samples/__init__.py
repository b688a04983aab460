"""Samples: checking, merging and selecting scattered measurements."""
