"""Targets that are whole regions, each with nodes of its own, and the errors at nodes taken together."""
