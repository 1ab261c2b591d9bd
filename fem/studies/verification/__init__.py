"""The cases and convergence studies that show the solver right."""
