"""Figures for a paper. Matplotlib takes longer to import than most solves, so the figures of a run do without it."""
