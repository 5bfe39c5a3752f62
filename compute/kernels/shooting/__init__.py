"""Shooting: the compiled equations of cycles, their integrator, and Newton's method on them."""
