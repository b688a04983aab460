"""Vectors, pointers and records for Numba, from which the CPU kernels are built."""
