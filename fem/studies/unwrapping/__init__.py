"""From pictures to a map of displacement, with no model."""
