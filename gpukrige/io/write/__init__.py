"""Writing a result to one file, and the checks that come before any writing."""
