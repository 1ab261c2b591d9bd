"""Meshes of the layered shapes."""
