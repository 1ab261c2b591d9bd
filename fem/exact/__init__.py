"""Closed-form solutions, in SI. They share no code with the solver."""

from fem.exact.plate import plate_rise, plate_stress

__all__ = ["plate_rise", "plate_stress"]
