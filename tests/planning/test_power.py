"""The formulas for power against algebra, their own inverses and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import crmodels as crm
from crmodels import planning

TRIAL = {"control": (0.2, 0.3), "accrual": 3, "followup": 2}
DESIGNS = [
    TRIAL | {"allocation": 2 / 3, "competing_ratio": 1.5, "dropout": 0.1},
    TRIAL | {"target": "subdistribution", "dropout": 0.1, "alternative": "one-sided"},
    TRIAL | {"sd": 2, "r2": 0.3},
    {"event_prob": 0.4},
]


def test_hazards_give_back_their_curves():
    assert_allclose(np.exp(-3 * np.array(planning.hazards_from_km(0.5, 0.4, at=3))), [0.5, 0.4])
    h = planning.hazards_from_cif(0.3, 0.2, at=5)
    assert_allclose([planning.event_probability(own, 0, 5) for own in (h, h[::-1])], [0.3, 0.2])
    assert planning.hazards_from_km(0.5, 1, 3).competing == planning.hazards_from_cif(0.5, 0, 3).competing == 0


def test_the_event_probability_is_an_integral():
    expected = integrate.quad(lambda t: 0.2 * np.exp(-0.6 * t) * min(1, (5 - t) / 3), 0, 5, points=[2])[0]
    assert planning.event_probability((0.2, 0.3), 3, 2, dropout=0.1) == pytest.approx(expected, rel=1e-12)


unbalanced = pytest.mark.filterwarnings("ignore:With unequal arms")


@pytest.mark.parametrize(("allocation", "word"), [(0.25, "overstates"), (0.75, "understates")])
def test_a_warning_where_the_formula_is_off(allocation, word):
    with pytest.warns(crm.DataWarning, match=word):
        planning.solve_power(0.5, None, 0.8, allocation=allocation, **TRIAL)
    assert planning.solve_power(0.9, None, 0.8, allocation=allocation, **TRIAL) > 0


def test_hazards_are_read_by_name():
    named = TRIAL | {"control": {"competing": 0.3, "event": 0.2}}
    assert planning.solve_power(0.5, 150, **named) == planning.solve_power(0.5, 150, **TRIAL)


@unbalanced
def test_schoenfelds_formula():
    events = (stats.norm.ppf(0.975) + stats.norm.ppf(0.9)) ** 2 / (2 / 9 * np.log(0.7) ** 2)
    assert planning.required_events(0.7, 0.9, sd=np.sqrt(2 / 9), r2=0.2) == pytest.approx(events / 0.8)
    arms = [planning.event_probability(h, 3, 2) for h in ((0.2, 0.3), (0.14, 0.45))]
    nobs = planning.solve_power(0.7, None, 0.9, allocation=2 / 3, competing_ratio=1.5, **TRIAL)
    assert nobs == pytest.approx(events / (arms[0] / 3 + 2 * arms[1] / 3))


@unbalanced
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("ratio", "direction"), [(0.75, "below"), (1.3, "above")])
def test_each_unknown_gives_back_the_others(design, ratio, direction):
    power = planning.solve_power(ratio, 200, None, **design)
    assert planning.solve_power(ratio, None, power, **design) == pytest.approx(200)
    assert planning.solve_power(None, 200, power, direction=direction, **design) == pytest.approx(ratio)


def test_without_competing_events_the_targets_agree():
    design = TRIAL | {"control": (0.2, 0), "dropout": 0.2}
    powers = [
        planning.solve_power(0.6, 200, target=target, **design) for target in ("cause-specific", "subdistribution")
    ]
    assert powers[0] == pytest.approx(powers[1], rel=1e-9)


def test_the_subdistribution_event_probability():
    exposure = planning.study.Exposure(allocation=0.7, sd=None, r2=0, competing_ratio=1, target="subdistribution")
    study = planning.study.Study.read(exposure, control=(0.2, 0.3), accrual=3, followup=2, dropout=0.1)
    seen = (study.draw(0.5, 400_000, np.random.default_rng(0)).cause == 1).mean()
    assert study.probability(0.5) == pytest.approx(seen, abs=3 * np.sqrt(seen / 400_000))


def test_the_cost_of_ignoring():
    cost = planning.cost_of_ignoring(0.6, 0.9, **TRIAL)
    assert planning.solve_power(0.6, cost.nobs_ignoring, **TRIAL | {"control": (0.2, 0)}) == pytest.approx(0.9)
    assert cost.power_achieved < 0.8 < 1.4 < cost.nobs_needed / cost.nobs_ignoring
    lines = planning.plot_power(0.6, [cost.nobs_ignoring], ignoring=True, **TRIAL).lines
    assert_allclose([line.get_ydata()[0] for line in lines], [cost.power_achieved, 0.9])


@pytest.mark.slow
@pytest.mark.parametrize(("target", "tests"), [("cause-specific", ["logrank"]), ("subdistribution", ["gray"])])
def test_simulation_agrees(target, tests):
    row = planning.simulate_power(0.7, 600, target=target, tests=tests, n_sim=400, **TRIAL).iloc[0]
    assert row.lower < planning.solve_power(0.7, 600, target=target, **TRIAL) < row.upper
    assert_allclose([row.lower, row.upper], stats.binomtest(round(400 * row.power), 400).proportion_ci())


@pytest.mark.slow
def test_simulation_is_seeded_and_counts_failures():
    one, two = (planning.simulate_power(0.3, 12, n_sim=20, n_jobs=n_jobs, **TRIAL) for n_jobs in (1, 2))
    assert one.equals(two)
    assert list(one.index) == ["gray", "logrank", "finegray", "coxph"]
    assert one.n_failed["coxph"] > one.n_failed["logrank"]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0.5, 100, 0.8), TRIAL, "Give two of"),
        ((1, None, 0.8), TRIAL, "hazard ratio of 1"),
        ((0.5, None, 80), TRIAL, "power must be a number above 0.05 and below 1, not 80"),
        ((0.5, 100), {"control": (0.2, 0.3)}, "Give control, accrual and followup"),
        ((0.5, 100), TRIAL | {"event_prob": 0.5}, "takes the place"),
        ((0.5, 100), TRIAL | {"sd": 1, "allocation": 0.5}, "not both"),
        ((0.5, 100), TRIAL | {"target": "subdistribution", "competing_ratio": 2}, "already includes"),
        ((None, 0.01, 0.9), TRIAL, "no hazard ratio reaches"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(crm.InputError, match=message):
        planning.solve_power(*arguments, **options)
