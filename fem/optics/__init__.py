"""Fringes from displacement, and displacement from fringes."""
