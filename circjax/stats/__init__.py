"""Summaries, goodness of fit and test statistics, in NumPy. Reach them through the analyses."""
