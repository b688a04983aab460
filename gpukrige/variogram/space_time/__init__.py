"""Variation in space and time together: its models, its records, and their estimation."""
