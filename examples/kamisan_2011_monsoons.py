"""Kamisan et al. (2011): the four families in each monsoon, and the Watson-Williams test.

Alaska has no monsoon, so here the two periods are simply its winter and its summer.
"""

import circjax

seasons = circjax.split(circjax.datasets.sand_point(), "monsoon")
print(circjax.compare_groups(seasons, components=(), orders=()).full())
print(circjax.watson_williams_test([seasons["northeast monsoon"], seasons["southwest monsoon"]]))
