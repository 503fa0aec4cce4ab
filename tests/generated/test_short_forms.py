"""The first cases of each generated check. `python -m validation generated` runs them all."""

import sys

import pytest

from validation.generated import edits
from validation.generated.verdicts import AGREES, REFUSED, faults, refused_share

SEED = 2026


def require_sound(verdicts, most_refused):
    assert not faults(verdicts), "\n".join(map(str, faults(verdicts)))
    refusals = [str(verdict) for verdict in verdicts if verdict.end == REFUSED]
    assert refused_share(verdicts) <= most_refused, "\n".join(refusals)


def test_formulas_mean_what_they_mean_in_r(r_session):
    r_session("Hmisc")
    from validation.generated import formulas

    verdicts = [formulas.verdict(SEED, number) for number in range(240)]
    require_sound(verdicts, formulas.MOST_REFUSED)
    assert sum(verdict.end == AGREES for verdict in verdicts) > 200


def test_tall_problems_match_r(r_session):
    r_session("sandwich")
    r_session("mitml")
    from validation.generated import problems

    require_sound([problems.verdict(SEED, number) for number in range(80)], most_refused=0)


def test_measures_on_new_data_match_r(r_session):
    from validation.generated import performance

    for package in performance.NEEDS:
        r_session(package)
    require_sound([performance.verdict(SEED, number) for number in range(30)], most_refused=0)


def test_treatment_effects_match_a_second_version_in_r(r_session):
    r_session("survival")
    from validation.generated import treatment

    verdicts = [treatment.verdict(SEED, number) for number in range(30)]
    require_sound(verdicts, most_refused=0)
    assert sum(verdict.end == AGREES for verdict in verdicts) > 12


@pytest.mark.filterwarnings("ignore::r_bridge.RWarning")  # caret warns as it loads on some machines
def test_r_fits_are_reproduced_or_refused_with_a_remedy_that_works(r_session):
    r_session("glmnet")
    from validation.generated import r_fits

    verdicts = [r_fits.verdict(SEED, number) for number in range(50)]
    require_sound(verdicts, most_refused=0)
    assert sum(verdict.end == AGREES for verdict in verdicts) > 20
    assert any(verdict.detail for verdict in verdicts if verdict.end == AGREES), "no remedy was met"


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on memory needs Linux")
def test_edited_files_predict_finite_numbers_or_are_refused():
    verdicts = edits.verdicts(SEED, 1000)
    require_sound(verdicts, most_refused=0.9)
    assert refused_share(verdicts) > 0.5
