"""Abaqus and CalculiX .inp files. meshio refuses most 2D element names, and skips what it does not know."""
