"""One file per penalty. `kernels` holds their compiled formulas."""
