"""One estimator a file, and the problem and the search that they share."""
