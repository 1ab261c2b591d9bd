"""An endless slab, as a sum of axisymmetric solves."""
