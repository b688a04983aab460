"""From a method's samples to the engine's systems, and from a target to its queries."""
