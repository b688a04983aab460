"""The one linear system behind every method, its search and its solvers."""
