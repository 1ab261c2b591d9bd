"""From a user's file to the mesh of a case."""
