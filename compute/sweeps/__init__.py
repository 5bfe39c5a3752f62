"""Planes and basin images that are written tile by tile to a store on disk, and can be resumed."""
