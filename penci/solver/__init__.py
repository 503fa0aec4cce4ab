"""Numba kernels and the path driver: arrays in, arrays out."""
