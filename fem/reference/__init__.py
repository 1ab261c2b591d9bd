"""A second solver, written to be read: plain quadratic elements on scikit-fem, and plain time steps.

It shares nothing with the fast solver but the loaded case and a user's mesh, so that the two have no fault in common.
"""
