"""Melting, spalling and cracking: the margins of a run, and the loads that reach each limit."""
