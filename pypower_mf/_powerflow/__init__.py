"""Power flow: the unified and the sequential method."""
