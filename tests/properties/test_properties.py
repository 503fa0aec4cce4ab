"""No public call heeds the order of rows, names, the unit of time, or rows that it leaves out.

Each call meets just enough settings to have met every word of `MET`. With PENCI_SEEDS=1,2,3 it
meets every setting, at each of those seeds.
"""

import inspect
import os
import re
import zlib
from functools import cache

import numpy as np
import pytest

import penci
from tests.properties.answers import answer, differences
from tests.properties.calls import CALLS
from tests.properties.changes import CHANGES
from tests.properties.problems import SETTINGS, draw

pytestmark = pytest.mark.filterwarnings("ignore::penci.PenciWarning")

SEEDS = [int(seed) for seed in os.environ.get("PENCI_SEEDS", "").split(",") if seed]
MET = {"wide", "weights", "cluster", "strata", "offset", "gaps"}


@cache
def forms(setting, seed):
    """A problem, and that problem under each change that applies. They keep their fits."""
    problem, rng = draw(setting, seed), np.random.default_rng(seed)
    changed = {name: change(problem, rng) for name, change in CHANGES.items()}
    return problem, {name: form for name, form in changed.items() if form is not None}


def outcome(call, problem):
    try:
        return answer(call.run(problem), problem.names)
    except penci.InputError as error:
        return {"refused": str(error)}


def comparable(found, call, change, problem):
    """Without what the change ought to alter."""
    if "refused" in found:
        return {"refused": True}
    if call.chain or (change == "rows" and call.drawn):
        return {k: v for k, v in found.items() if k.startswith(call.steady)}
    if change == "time" and problem.setting.has("exposure"):  # the intercept is a rate
        return {k: v for k, v in found.items() if "intercept" not in k.lower()}
    return found


def turns(name):
    """Calls start at different settings, so that between them they meet all."""
    start = zlib.crc32(name.encode())
    order = np.random.default_rng(start).permutation(list(SETTINGS))
    order = sorted(order, key=lambda setting: len(MET & set(SETTINGS[setting].words.split())) < 3)
    return [(str(setting), seed) for seed in SEEDS or [0] for setting in order]


@pytest.mark.parametrize("name", CALLS)
def test_nothing_changes_that_should_not(name):
    call, unmet, faults = CALLS[name], set(MET), []
    for setting, seed in turns(name):
        if not (SEEDS or any(map(SETTINGS[setting].has, unmet))):
            continue
        problem, changed = forms(setting, seed)
        if "refused" in (expected := outcome(call, problem)) and not SEEDS:
            continue
        unmet -= set() if "refused" in expected else set(problem.setting.words.split())
        for change, form in changed.items():
            found = outcome(call, form)
            pair = (comparable(each, call, change, problem) for each in (found, expected))
            if apart := differences(*pair):
                cause = found.get("refused") or expected.get("refused") or "; ".join(apart[:2])
                faults.append(f"{change} changed {len(apart)} in {setting!r}, seed {seed}: {cause}")
    assert not faults, "\n".join(faults)
    assert unmet <= {"wide", "cluster", "strata", "offset"}, "the call was hardly ever answered"


def test_every_public_call_is_in_the_table():
    public = {name: getattr(penci, name) for name in penci.__all__}
    wanted = {name for name, value in public.items() if inspect.isfunction(value)}
    wanted |= {name for name, value in public.items() if hasattr(value, "threshold")}
    listed = {word for name in CALLS for word in re.split(", ", name)}
    assert wanted | set(penci.sklearn.__all__) <= listed


def test_every_family_is_in_the_table():
    families = inspect.signature(penci.fit).parameters["family"].annotation.__args__
    assert {setting.family for setting in SETTINGS.values()} == set(families)
