"""The first seeds, and each one that ever failed."""

import pytest

from gauntlet.generator import generate
from gauntlet.judge import PASSES, judge

# Far more than any needs, so that a busy machine fails none.
PATIENCE = 60
FAILED_FIRST = {
    "short sides with a nonlinear limit": [2401, 2825, 4168, 5349],
    "feasible but called infeasible": [1009, 3275, 3672],
    "infeasible but stalled": [1887, 1947, 1968, 5974],
    "no admissible point": [505, 1137, 1390, 1953, 2387, 2829, 4668, 5461, 5833],
    "called not convex": [1350],
    "a hedge near the limit of precision": [602, 1270, 2061, 2181, 2922, 3163, 3268, 4622, 5150],
}


def failures(cases, time_limit=PATIENCE):
    verdicts = ((case, *judge(case, time_limit)[:2]) for case in cases)
    return [f"{case.seed} {verdict} {case} | {why}" for case, verdict, why in verdicts if verdict not in PASSES]


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_the_first_seeds_pass(first):
    assert failures(map(generate, range(first, first + 25))) == []


@pytest.mark.parametrize("fault", FAILED_FIRST)
def test_first_problems_that_once_failed(fault):
    assert failures(map(generate, FAILED_FIRST[fault])) == []


def test_the_time_limit_cuts_the_explanation_of_a_conflict_short():
    # A busy machine may not even get as far as the conflict.
    assert judge(generate(1985), time_limit=2)[0] in ("refuted", "time-limit")


def test_a_seed_still_draws_the_problem_that_it_was_recorded_for():
    case = generate(1985)
    measure = ("sum", (1.85, ("UlcerIndex",)), (1.57, ("ExpectedShortfall", 0.975)))
    assert (case.losses.shape, case.labels[0], case.measure) == ((1000, 100), "options", measure)
    assert [name for name, *_ in case.constraints] == ["LinearBounds", "WeightBounds", "turnover"]
