"""The numbers that the methods depend on. The manual gives each in its place."""

#: An arm with fewer rows or clusters is refused, and with fewer than the second it is doubted.
FEWEST_UNITS, FEW_UNITS = 3, 10
#: With fewer events, or fewer at risk, an arm's mean is far from normal.
FEW_EVENTS = 5
MOST_ARMS, MOST_GROUPS = 12, 30

#: Informative rows that every arm needs for each covariate, if all are to be adjusted for in full.
#: In a trial, useless covariates then lengthen an interval by about one part in fifty.
TALL_TRIAL, TALL_STUDY = 20, 10
#: An answer varies less with the seed as the folds or the rows grow, so many rows need few folds.
FOLDS, FEWER_FOLDS, MANY_ROWS = 50, 10, 2500

#: Multiples of the largest score that noise would give, for lassos that pick the evident columns,
#: that predict, and that pick every column which may be related to the arm.
EVIDENT, PREDICTING, LIGHT = 0.9, 0.5, 0.35
#: How far imbalance counts against variance: for slopes that the arms share, and for their own.
SHARED_RIDGE, OWN_RIDGE = 30.0, 8.0
#: Rows that the smallest arm needs for each slope of its own, and all arms for each shared one.
ROWS_PER_OWN, ROWS_PER_SHARED = 5, 2

#: An arm is scarce among rows where its chance is below this multiple of its share of all rows.
SCARCE = 0.1
#: Overlap is poor if an arm is scarce for this share of the rows that are averaged over.
POOR_OVERLAP = 0.05
#: No chance is taken to be below this multiple of the arm's share.
LEAST_CHANCE = 0.01
#: Randomization is doubted if the covariates predict the arm with a p-value below this.
PLAINLY = 0.001

#: The most distinct times on which curves of failure and of censoring are computed.
MOST_TIMES = 2000
