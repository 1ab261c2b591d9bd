"""Many variants of a case."""
