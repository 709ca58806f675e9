"""A checked case as a per-unit network."""
