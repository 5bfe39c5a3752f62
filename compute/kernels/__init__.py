"""From a model to machine code, and the compiled loops that drive it."""
