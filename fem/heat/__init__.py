"""Conduction: modes, time steps, steady states, and what the cells cannot show."""
