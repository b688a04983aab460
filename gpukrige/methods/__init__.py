"""The public classes and functions. Each is its signature, its docstring and its options."""
