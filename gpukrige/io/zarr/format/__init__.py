"""The format of a store: where its values lie, how they are encoded, and its manifest."""
