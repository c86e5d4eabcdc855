"""One method a file, in plain NumPy and SciPy, to be read and copied.

No file imports another, or anything from pygames. Each takes arrays, and runs as a script on
simulated data. They check no input and watch for no trouble: the package's families do that.

"Eq. 3.4 (pseudo-likelihood)" cites an equation of the book, by its number and its label.
"""
