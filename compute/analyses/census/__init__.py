"""Finding and naming attractors."""
