"""The CUDA solver. Every module loads without CuPy, and no import touches CUDA."""
