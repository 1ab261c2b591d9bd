"""Sections, supports, equilibrium, and a file for each material law."""
