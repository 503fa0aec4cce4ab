"""Penalties, one file each. `kernels` holds their compiled formulas."""
