"""The HTML page that reports are made of, with its live plots."""
