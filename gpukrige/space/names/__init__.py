"""What the names of columns and dimensions mean."""
