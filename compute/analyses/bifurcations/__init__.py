"""Cycles, their continuation, and the bifurcations along it."""
