"""Meshes: made from a case or read from a file, and the search for points in them."""
