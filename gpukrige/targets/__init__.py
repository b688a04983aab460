"""What is known where a map is wanted, and the queries that follow from it."""
