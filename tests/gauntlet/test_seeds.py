"""The first seeds, and each one that ever failed."""

from collections import Counter
from dataclasses import replace

import pytest

import rbcp
from gauntlet.calls import call
from gauntlet.generator import generate
from gauntlet.interrupts import interrupt
from gauntlet.judge import PASSES, attempt, judge
from gauntlet.large import large
from gauntlet.region import Region
from gauntlet.stops import stop
from gauntlet.unequal import unequal
from gauntlet.variations import vary
from rbcp.engine.master.quadratic import _ActiveRows

# Far more than any needs, so that a busy machine fails none.
PATIENCE = 60
FAILED_FIRST = {
    "a Hessian that is all rounding": [7710864],
    "short sides with a nonlinear limit": [2401, 2825, 4168, 5349],
    "feasible but called infeasible": [1009, 3275, 3672],
    "infeasible but stalled": [1887, 1947, 1968, 5974],
    "no admissible point": [505, 1137, 1390, 1953, 2387, 2829, 4668, 5461, 5833],
    "called not convex": [1350, 31542],
    "a fault of the judge": [23947, 360712, 4002516, 4012055],
    "many weights on a kink of abs": [17094],
    "a hedge near the limit of precision": [602, 1270, 2061, 2181, 2922, 3163, 3268, 4622, 5150, 7179],
    "a hedge that a covariance cannot resolve": [2725, 14850, 31521, 34536, 35567, 47693, 51606, 52926, 54624, 70896],
    "a hedge under limits": [3792, 14856, 31720, 60638, 73547, 86539],
    "a small eigenvalue taken for none": [73145, 97949],
    "a variance that is the rounding of a mean": [62580],
    "a step that crawls towards a riskless portfolio": [3337950],
    "a tight cap on turnover": [18325, 20522, 42372],
    "sides that cancel under limits": [403702, 413342, 436761, 465065],
    "a variance within the rounding of a covariance": [463906, 944417, 2503153],
    "a closer run that stalls": [532415],
    "a cap on the volatility of a hedge": [983886],
    "a probability too small to invert": [908745, 916100],
    "a worst loss with a probability below 1e-300": [4409782],
    "a cap of zero on the volatility of constant returns": [4408370, 5305271],
    "rows that all but meet in a point": [4229381],
    "a nearest value that only the reach sets": [4917537],
    "a perfect hedge with tiny budgets": [4415370],
    "points that come round again": [2022465],
    "a point that has run off": [466678, 522695],
    "an equality among the centres' rows": [751909, 752301],
}
FAILED_VARIED = {
    "a loss that is all but impossible, without exposure to a factor": [5460338],
    "an entropic price within the rounding of prices": [4227047, 7424566, 7724044],
    "a cap below the rounding of prices": [5615376, 8324745],
    "a mere trace of a slope, which wrecked GLPK's scaling": [7761651],
    "dust that is all the least variance": [7764098],
    "a multiplier that hardly falls": [7805361],
    "a gap in a unit far above any return": [5701789],
    "a least risk that is all in a mean far above the volatility": [7731349],
    "the rounding of a hedged path": [7728311],
    "a central path that runs off": [7600857, 7601044],
    "steps that repeat their point": [5644673],
    "steps that the rounding of their rows kept outside": [4524509, 5414419],
    "a rough end of the bracket for kappa, and multipliers that cancel": [5544937, 5571410],
    "a huge gain": [585, 1103, 1138, 1220, 2033, 2869, 7791, 8218, 9113, 9386, 12637],
    "cash": [79932, 80038, 435, 641, 1025, 5533, 9835, 12268, 941281],
    "unequal scales": [1072, 1537, 8115, 13100, 14785],
    "an entropic risk that falls without end": [55, 677, 12589],
    "no proportional shares": [158, 328, 427, 670, 781, 900, 1066, 1249, 1273, 1328, 1571, 1729, 10028, 20769],
    "forms on unequal scales": [918, 1266, 1277, 1316, 1348, 1587, 1654, 11725, 11790, 12345, 13002],
    "forms with a riskless part": [442, 1011, 2917, 11960, 382275],
    "a mean that is rounding": [39069, 2603833, 2703015, 2717082],
    "optimisers on unequal scales": [1697, 21051, 27531, 49119, 55347, 56057, 57362, 60018, 60173, 60919, 68911],
    "a tangency portfolio beside a huge gain or a hedge": [96888, 99309, 99839, 110592],
    "limits that force a risk far above an optimiser's unit": [4223440],
    "a least variance along curvatures below the steps' ridge": [4312258],
    "a loose gap in a unit that has grown": [4421269],
    "the tiny weight of a huge gain": [4408076, 4516963],
    "the auxiliary form where nothing moves": [4511564],
    "a tiny probability among the gains of a two-sided measure": [4619662, 4623967],
    "several caps on turnover": [80525],
    "an entropic price below the last digit of the risk": [2402, 2519, 18586, 20613, 21195, 28953, 36741, 43197, 46215],
    "an entropic hedge": [14764, 29076, 29688, 30777, 105846, 143236],
    "a log-budget constraint that is slack": [19050, 100641, 123528],
    "entropic steps that ran off": [18470, 26919, 101049, 114643, 115431, 112613, 176214],
    "cash under proportional shares or factors": [200488, 206622, 209434, 703049, 949151, 2507650, 2719129],
    "the search for kappa": [602, 14480, 27207, 32865, 43083, 44784, 51618, 200583],
    "the master's own points": [32052, 49890, 201254, 204622, 215517, 221110],
    "a huge gain in the auxiliary form": [1275, 401427, 406017, 420877],
    "a tracking error beside a huge asset": [31032, 408537, 409655, 460344, 948439, 2705594],
    "a nearest value whose gap creeps": [948031],
    "rows that meet in one point": [453879, 4519304],
    "sides that cancel under a cap on tracking error": [403262, 481262, 493993],
    "a feeble bound or a riskless probe": [403177, 420599, 526083],
    "a master with forms that gives no point": [413273, 486099, 487972, 535847, 539504],
    "a slack log budget at a curved limit": [481263, 520139],
    "an optimiser's master beyond the tolerance of HiGHS": [403507, 438108, 440442, 467806, 488596],
    "a simplex method that cycles": [79302, 421671],
    "a margin that became the gap": [400336, 447960, 453153],
    "proportional shares that the judge's own search misread": [415240, 441183, 2310166, 3179849],
    "a variance near the rounding of a covariance": [307032, 370389],
    "a huge gain in an asset that seldom moves": [436905],
    "an empty conflict": [223689],
    "a steep limit": [70384, 99913, 391240, 391597, 392969],
    "a small entropic risk": [64037],
    "a root in kappa that a rough search missed": [921189],
    "a root in kappa far above the risk of a hedge": [2100253],
    "a root in kappa among solves that stall": [2021533],
    "a huge kappa taken for a root": [3711935, 4213471],
    "a root in kappa where the residual is steep": [2305630],
    "a root in kappa just above its floor": [3906869],
    "a root in kappa below weights whose sides nearly cancel": [4267732],
    "Kelley's method at the edge of its first box, or of a limit": [2030653, 2612601, 2709898, 2711964],
    "limits that no weights meet, under forms": [3150294, 3152682],
    "a cap on turnover of 100 assets, under the entropic measure": [3152825],
    "Kelley's method where cash has its bound": [3154369],
    "a riskless portfolio with dust, under limits": [3169557],
    "a solve that gives out near the floor of kappa": [3171315],
    "a step that overshoots one limit while another has no room": [3306378, 3523149],
    "a tiny budget under the entropic measure, whose price is tiny too": [3513573],
    "a hedge far beyond the reach of a loose bound": [2310830, 3703744, 3711224, 3716432],
    "a huge asset whose rounding spoils the bound of an optimiser": [3347182, 3347874],
    "a capped run that ends without a point": [2310717],
    "a master that Ipopt cannot solve": [2308482, 4222965],
    "a slow search inside a tight cap on tracking error": [2021290],
    "a form that has nearly vanished": [2002909, 2507617],
    "drawdowns after a huge gain": [2601214],
    "a position that a huge gain pays for": [2601679],
    "a cap at the turnover that the total forces": [2621746],
    "an objective that is nearly flat, under a tight cap": [2623837],
    "a cap on turnover that 100 assets cannot meet": [2712436],
    "a hedge whose riskiest position is small": [3028886],
    "an entry that misleads the scaling of HiGHS": [2511867],
    "rows that no weights meet, beside a huge gain": [2207435],
    "a gain that inflates an optimiser's unit": [51897],
    "a tiny risk of an asset that moves": [919563],
    "a tangent that is too steep for a named solver": [448263],
    "rows that fix the total": [982762, 4020919],
    "Kelley's method after an answer that there is not": [4003961, 4010908],
    "an entropic hedge under a cap on turnover": [4002179],
    "cash beside nothing but near-cash": [4209898],
    "cash at the kappa of a proof": [4261646],
    "factors under a cap on turnover, on scales far apart": [4222883],
    "an intercept taken for a gain": [4002463],
    "ties that are the rounding of a huge target": [4018489],
    "a start that leaves the sides": [995078],
    "a riskless portfolio far inside a curved limit": [978657],
    "a constant loss taken for a spread": [532706],
    "forms under a close hedge": [941, 2922, 12995, 20562, 25446, 25635, 30906, 39318, 46611, 300234, 300275, 331472],
    "forms under curved limits": [22764, 37323, 51168, 300524, 301543, 307819],
    "forms beside a huge gain or an asset that never moves": [
        25332,
        354066,
        315489,
        330445,
        335885,
        341156,
        410699,
        418872,
    ],
    "forms without a next point": [310625, 330102, 350791, 371133],
    "steps that gain no digit": [929888, 384456, 468638, 435534, 934614],
    "a slow search for an admissible portfolio": [432738, 494436],
    "not verified": [2056, 26352, 32766, 37698, 307198, 207655, 935255, 2001398, 2011930, 2110975, 3323424],
    "the weight of a very unlikely gain": [4404923],
    "a root in kappa beside the error of close solves": [4500392, 4902331],
    "a perfect hedge but for the last digits of prices": [4908514],
    "a trace beyond a cap with a large multiplier": [4604569],
    "a gap that is still closing far above rounding": [4402263, 4420775],
    "steps that miss two limits in turn": [4907564],
    "probes that never get inside a curved limit": [4908092],
    "the judge's entropic cap on weights without a total": [4907087],
    "a named solver's rough multipliers on factors": [4723958],
    "the least position in a huge asset": [6014874],
    "a residual that falls in step with the risk": [7035769, 7100014],
    "a named solver whose bound rises under a gap near 1": [5301107],
    "an optimiser's own cap of zero": [5304650, 5307013],
    "two kinds of cash beside a solver's dust": [5418278],
    "a stall where the log constraint is barely slack": [5408903],
    "an optimiser beside a huge asset, or beside cash": [2720624, 4300960, 4902196, 5453444, 8013294, 8023659],
    "a refusal's portfolio beside a huge asset": [4620341, 7415953],
    "a tangency portfolio within a narrow limit, or a narrow bound": [7410849, 7431558],
    "a cap on tracking error that is the rounding of a mean": [5305271],
    "a root of kappa that a rough solve hits on": [7502426],
    "Kelley's method under the entropic measure, on factors": [4211921, 7509038],
    "a named solver that stays a trace outside a limit": [5426414],
    "probes that leave a curved limit without a bound": [5502350],
    "marginal risks that prove an optimum beside a huge asset": [5519203],
    "a trade taken for dust": [14513],
    "faults of the judge": [2104, 2315, 2696, 11095, 11561, 11602, 18404, 27930, 50556, 63518, 132423, 200828, 220266],
    "digits that the judge lost to a huge gain or loss": [4292022, 4320318, 4727742, 6012138],
}
FAILED_STOPS = [505143, 505235, 901045, 969105, 3331560]
FAILED_UNEQUAL = [
    3775,
    11030,
    12014,
    12638,
    15634,
    16223,
    134765,
    136272,
    5525615,
    7501210,
    7502015,
    8403530,
    8411535,
    8500215,
]
FAILED_LARGE = [139, 196, 292, 335, 371, 412, 429, 581, 628, 637, 825, 965, 990, 2167, 2566, 3708, 3729, 3736]
FAILED_LARGE += [
    10307,
    10396,
    5606100,
    5611200,
    5614700,
    5615600,
    5616900,
    5618100,
    5618200,
    5627200,
    5629600,
    5641800,
    5660600,
    7770700,
]
FAILED_INTERRUPTS = [215, 631, 950, 2625120, 2706420, 4711360]


def failures(cases, time_limit=PATIENCE):
    verdicts = ((case, *judge(case, time_limit)[:2]) for case in cases)
    return [f"{case.seed} {verdict} {case} | {why}" for case, verdict, why in verdicts if verdict not in PASSES]


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_the_first_seeds_pass(first):
    cases = [generate(seed) for seed in range(first, first + 25)]
    assert failures(cases + [vary(case) for case in cases[::5]]) == []


@pytest.mark.parametrize("fault", FAILED_FIRST)
def test_first_problems_that_once_failed(fault):
    assert failures(map(generate, FAILED_FIRST[fault])) == []


@pytest.mark.parametrize("fault", FAILED_VARIED)
def test_variations_that_once_failed(fault):
    assert failures(vary(generate(seed)) for seed in FAILED_VARIED[fault]) == []


def test_results_that_were_once_not_verified():
    assert failures(replace(vary(generate(seed)), saved=True) for seed in (3312115, 3700914, 3712597, 5472208)) == []


def test_stops_pass():
    firsts = map(generate, [*range(0, 200, 5), *FAILED_STOPS])
    assert failures(stop(first, vary(first)) for first in firsts) == []


def test_assets_of_unequal_sizes_pass():
    assert failures(unequal(generate(seed)) for seed in [*range(0, 200, 5), *FAILED_UNEQUAL]) == []


@pytest.mark.parametrize("seed", [10, 96])
def test_a_tiny_cap_that_binds_is_met_to_its_own_digits(seed):
    case = unequal(generate(seed))
    w = call(case, PATIENCE).weights.to_numpy()
    assert max(function(w, 1.0) / cap for function, cap, _ in Region(case).curves) == pytest.approx(1, abs=1e-7)


def test_wide_and_tall_problems_pass():
    assert failures(map(large, [*range(6), *FAILED_LARGE])) == []


def test_interrupts_pass():
    firsts = map(generate, [*range(0, 200, 20), *FAILED_INTERRUPTS])
    assert failures(interrupt(first, vary(first)) for first in firsts) == []


def test_turnover_passes_by_tangents_too(monkeypatch):
    """The rule that the gauntlet writes is recognised, but one with costs by asset would not be."""
    monkeypatch.setattr("rbcp.mandate.expressions._centre", lambda body, columns: None)
    cases = [generate(seed) for fault in list(FAILED_FIRST)[:7] for seed in FAILED_FIRST[fault]]
    cases = [case for case in cases if any(name == "turnover" for name, *_ in case.constraints)]
    assert len(cases) >= 5
    assert failures(cases) == []


def test_the_time_limit_cuts_the_explanation_of_a_conflict_short():
    # A busy machine may not even get as far as the conflict.
    assert attempt(generate(1985), time_limit=2, on_the_clock=1)[0] in ("refuted", "time-limit")


def test_a_seed_still_draws_the_problem_that_it_was_recorded_for():
    case = generate(1985)
    measure = ("sum", (1.85, ("UlcerIndex",)), (1.57, ("ExpectedShortfall", 0.975)))
    assert (case.losses.shape, case.labels[0], case.measure) == ((1000, 100), "options", measure)
    assert [name for name, *_ in case.constraints] == ["LinearBounds", "WeightBounds", "turnover"]


@pytest.mark.parametrize("seed", [403702, 436761])
def test_bounds_under_the_engines_own_cap_on_leverage_are_not_shown(seed):
    seen = []
    with pytest.raises(rbcp.InfeasibleError, match="cancel"):
        call(generate(seed), PATIENCE, on_iteration=seen.append)
    assert [each.iteration for each in seen] == list(range(1, len(seen) + 1))
    assert max(each.lower_bound for each in seen) <= 1.001 * min(each.upper_bound for each in seen)


def test_a_stop_where_the_sides_cancel_says_so():
    with pytest.raises(rbcp.NotConvergedError, match=r"limit was reached.*shorts cancel its longs") as stopped:
        call(generate(436761), PATIENCE, max_iterations=30)
    assert stopped.value.result is None


def test_kappa_is_not_blamed_where_there_is_none():
    with pytest.raises(rbcp.NotConvergedError, match="precision") as stalled:
        call(vary(generate(178193)), PATIENCE)
    assert "kappa" not in str(stalled.value)


def test_an_optimiser_that_stalls_advises_a_tol_that_works():
    case = vary(generate(4300960))
    with pytest.raises(rbcp.NotConvergedError, match="Use tol=1e-07"):
        call(replace(case, options=case.options | {"tol": 1e-15}), PATIENCE)
    assert failures([replace(case, options=case.options | {"tol": 1e-7})]) == []


def test_a_quadratic_programme_does_not_go_round_in_circles(monkeypatch):
    """Its rows are nearly parallel here. A fresh set of them is made for each programme."""
    added, plain = Counter(), _ActiveRows.add

    def add(rows, *arguments):
        added[rows] += 1
        plain(rows, *arguments)

    monkeypatch.setattr(_ActiveRows, "add", add)
    with pytest.raises(rbcp.NotConvergedError):
        call(vary(generate(3311601)), PATIENCE, max_iterations=140)
    assert max(added.values()) < 200


def test_a_gap_is_that_of_the_weights_and_not_of_a_larger_multiple():
    """The best point here leaves the log constraint slack by 2e-5, which is most of the weights' gap."""
    case = vary(generate(4620835))
    try:
        result = call(case, PATIENCE, tol=0.01)
    except rbcp.NotConvergedError as stalled:
        result = stalled.result
    v = result.weights.to_numpy() / case.geometric_mean(result.weights.to_numpy())
    excess = case.risk(v) - result.lower_bound
    assert excess / (result.marginal.to_numpy() @ v + excess) <= 1.1 * result.gap


def test_advice_to_use_the_default_method_names_the_tol_that_it_needs():
    case = vary(generate(6018266))
    with pytest.raises(rbcp.NotConvergedError, match="default method and solver, with tol=") as stalled:
        call(case, PATIENCE)
    assert failures([replace(case, options={"tol": float(str(stalled.value).split("=")[-1].rstrip("."))})]) == []
