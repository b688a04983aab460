"""Reading a store back: how far it is, and what is damaged."""
