"""Read, check, reshape and describe panels, and find the public data sets."""
