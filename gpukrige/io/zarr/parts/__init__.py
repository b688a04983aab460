"""Splitting a job between processes."""
