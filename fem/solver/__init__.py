"""Conduction, elasticity, time integration and the control of their errors."""
