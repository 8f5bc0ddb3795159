"""The tuned search for von Mises mixtures on the circle."""
