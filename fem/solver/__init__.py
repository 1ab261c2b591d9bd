"""One solve, its error, and what to refine next."""
