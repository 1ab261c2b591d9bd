"""The one search for extremes over all places and times."""
