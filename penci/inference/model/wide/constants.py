"""Every constant that decides the default's intervals on wide data.

The manual's page on the method gives each in its place, and what it buys.
"""

# The pilot.

#: Its lam, as a multiple of sigma * sqrt(2 log p / n). In a logistic or Cox model, signal that the
#: pilot leaves out shrinks every coefficient, so there it is lower.
PILOT_LAM, LOGISTIC_PILOT_LAM = 0.45, 0.38
#: It is raised until the pilot has at most this many columns for each informative row.
PILOT_SIZE = 0.5
#: An effect is not shrunk if its t statistic is above this multiple of sqrt(2 log p).
CERTAIN = 1.2

# The directions.

#: The ridge has this strength on very wide data. It rises without limit towards least squares, so
#: that no cliff lies between the two.
LEAST_STRENGTH, RISE = 3.0, 5.0
#: That for a combination of many terms, none of which can leak much into it.
LIGHT_STRENGTH = 1.0
#: The most columns that are taken out exactly: neighbours, or the terms of a combination.
FEW = 25
#: The safest direction has at least this strength, which takes out nearly all that a ridge can.
#: Its neighbours are those of a lasso at so low a multiple of the universal lam that it misses few.
SAFEST_STRENGTH, SAFEST_LAM = 100.0, 0.35

# Fragility.

#: Enough whitening to remove common factors, and little enough to leave weak dependence in view.
FAINT_STRENGTH = 0.5
#: Effects count up to this multiple of lam, as large ones say nothing about the missed ones.
LARGEST_EFFECT = 3.0
#: A term whose statistic is above this gets the safest direction, as a kept one does.
EVIDENT = 2.5

# The errors.

#: The divisor is kept above this share of its expected value. It falls far below that only if the
#: pilot's other columns imitate this one by chance.
LEAST_DIVISOR = 0.8
#: Residuals are divided by this power of 1 - leverage. One half would be unbiased for the noise;
#: the rest allows for the small effects that the pilot misses.
POWER = 0.65
#: The intercept has an interval if the columns look centred: the mean square of their means'
#: t statistics is below the first, and none is more than the second above sqrt(2 log p).
CENTRED_SQUARE, CENTRED_MARGIN = 2.5, 1.5
