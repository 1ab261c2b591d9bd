"""A drawing of the body with its layers and loads."""
