"""Factors, rounding and threads. It knows no mesh."""
