"""The neighbour search of the CPU kernel, for a tile of targets or for one."""
