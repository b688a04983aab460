"""Talking to a card: its threads and memory, and compiling and launching kernels."""
