"""The summary, files and report of one run."""
