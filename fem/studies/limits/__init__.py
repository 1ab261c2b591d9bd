"""The limit map."""
