"""Which samples a target uses: the neighbourhood, its exact rules and the index."""
