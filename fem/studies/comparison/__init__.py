"""A case against its photographs."""
