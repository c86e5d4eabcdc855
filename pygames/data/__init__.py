"""Check panels, and find the public data sets."""
