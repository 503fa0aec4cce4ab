"""Every constant of the widenings that penci adds to the normal map.

The manual's page on the method gives each in its place, and what it buys.
"""

# Neighbours near their kinks.

#: A kink is in reach within this many standard errors.
REACH = 5.0
#: The inactive columns that are looked at, and the neighbours that one term is given.
ENTRANTS, NEIGHBOURS = 150, 10
#: At a kink the coefficient is the larger of two normal variables, which a ball of the usual
#: radius covers too seldom. So the radius grows by up to this share, which it reaches when the
#: squared partial correlations with neighbours at their kinks add up to 1 / the rate.
MOST_GAIN, GAIN_RATE = 0.1, 8.0

# Other minima of a nonconvex objective.

#: The perturbed fits, the steps of each one's path, and the inactive columns that may enter it.
DRAWS, STEPS, DRAWN_ENTRANTS = 400, 25, 40
#: The population's own minimum can hold in only a narrow range of scores. Errors are drawn this
#: many times too large, so that such a range near the edge of the plausible ones is still visited.
SPREAD = 1.5
#: The fits stray if, for some term, such a share is beyond the interval of so many errors.
STRAYING = ((3.0, 0.15), (5.0, 0.01))

# Linear constraints.

#: A coefficient is forced to move by about this share of its error, or less.
STEP = 0.25
#: The most solutions that a climb from each start tries, and the last climb from the best.
SHORT_CLIMB, LAST_CLIMB = 4, 12
#: Climbs start towards so many kinks: those that promise most within this radius.
STARTS, PROMISING = 3, 3.0
#: They also work outwards in steps of this radius.
RUNG = 0.75
#: The objective is flat along a move whose curvature is below this share of its parts'.
FLAT = 1e-7
