"""A short form of the study `sweep`."""

import numpy as np

from validation import sweep
from validation.study import Study


def test_small_odd_problems_get_an_answer_or_a_reason():
    outcomes = Study(seed=7, jobs=1).repeat(sweep.trial, 40)
    assert np.isin(outcomes, (-1, sweep.ANSWERED, sweep.REFUSED)).all()
    assert np.mean(outcomes == sweep.ANSWERED) > 0.6
