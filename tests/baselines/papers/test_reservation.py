from functools import cache, partial
from inspect import unwrap

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import poisson, ttest_1samp

from evmarkets import InputError
from evmarkets.baselines.papers.claims import Claim, Findings, Setup
from evmarkets.baselines.papers.reservation import EXPERIMENTS, fixed_rate, rules
from evmarkets.baselines.papers.reservation.capacity_pay import also_without_capacity_pay
from evmarkets.baselines.papers.reservation.stays import change_where_others_fall_most
from evmarkets.envs.core.drawing import pixels
from evmarkets.envs.reservation.config import ReservationScenario
from support import write_entsoe

BY_NAME = {experiment.__name__: experiment for experiment in EXPERIMENTS}
STATION = ("walk_in_chance", "fixed_tariffs", "optimised_tariff", "longer_stays")
STATION += ("stochastic_satisficing",)
slow = partial(pytest.param, marks=pytest.mark.slow)


@cache
def run(name, **overrides):
    """Without the repeat at no pay for capacity, which has its own tests."""
    return unwrap(BY_NAME[name])(Setup(overrides, small=True))


def claim(name, words, **overrides):
    (found,) = [each for each in run(name, **overrides).claims if words in each.claim]
    return found


@pytest.mark.slow
def test_the_small_form_has_every_figure_and_explains_what_differs():
    claims = [each for name in BY_NAME for each in run(name).claims]
    assert len({each.claim for each in claims}) == len(claims)
    assert all(each.claim.startswith(("Figure ", "Section ")) for each in claims)
    assert all(each.reason for each in claims if each.verdict != "agrees")
    plots = [plot for name in BY_NAME for plot in run(name).plots]
    numbers = ["3-3", *(f"4-{n}" for n in range(1, 8)), *(f"a-{n}" for n in range(1, 9))]
    assert sorted(plot.name for plot in plots) == [f"figure-{each}" for each in numbers]
    assert all(pixels(plot.figure).std() > 0 for plot in plots)


@pytest.mark.parametrize(
    ("name", "words", "verdict"),
    [
        ("stochastic_satisficing", "first served loses", "differs"),
        slow("one_fee", "one fee for both types, by the thesis's", "agrees"),
        slow("one_fee", "by the exact rule", "differs"),
        slow("differentiated_rates", "type 1's no-reservation fee", "agrees"),
        slow("differentiated_rates", "type 2's no-reservation fee", "differs"),
        ("two_slots", "the first slot's fee at", "agrees"),
        ("two_slots", "the best revenue", "differs"),
        ("four_types_of_driver", "number of servers", "agrees"),
    ],
)
def test_verdicts(name, words, verdict):
    assert claim(name, words).verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words", "keys", "before", "after"),
    [
        ("walk_in_chance", "with 4 taken", {"expected_demand": 11}, "agrees", "differs"),
        ("fixed_tariffs", "turn negative", {"rival_tariff_per_kwh": 1.3}, "agrees", "differs"),
        ("optimised_tariff", "never earn less", {"certainty_value": 30}, "agrees", "differs"),
        ("optimised_tariff", "is nearest", {"rival_tariff_per_kwh": 1.1}, "agrees", "differs"),
        ("longer_stays", "drivers out", {"sockets": 60}, "agrees", "differs"),
        ("stochastic_satisficing", "first served loses", {"drivers": 0}, "differs", "undetermined"),
        ("stochastic_satisficing", "either way", {"distance_cost": 0}, "agrees", "differs"),
    ],
)
def test_a_key_turns_the_matching_verdict(name, words, keys, before, after):
    assert (claim(name, words).verdict, claim(name, words, **keys).verdict) == (before, after)


def test_only_the_day_with_a_stored_proof_is_called_optimal():
    assert "80.21 (proved optimal)" in claim("optimised_tariff", "own day").computed
    assert "not proved" in claim("optimised_tariff", "own day", certainty_value=30).computed


@pytest.mark.slow
@pytest.mark.parametrize("name", STATION)
def test_a_run_repeats_and_posts_prices_once_on_fixed_days(name):
    assert run(name, new_day_each_episode=True, revise_hourly=True).claims == run(name).claims


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"drivers": 0}, {"sockets": 0}, {"slots": 1, "drivers": 5}])
def test_a_bare_station_gives_the_same_claims_without_an_error(keys):
    for name in STATION:
        assert len(run(name, **keys).claims) == len(run(name).claims)


@pytest.mark.slow
def test_the_references_of_our_own_checks_follow_from_the_plain_formulas():
    demand = poisson(10 * (0.5**2 + 0.2**2 / 2))
    chances = 1 - demand.sf(4) / demand.sf(np.arange(5) - 1)

    def one_type(threshold):
        count = np.arange(80)
        booked, walking = (poisson.pmf(count, 6 * share) for share in (1 - threshold, threshold))
        first, lucky = booked[:6].sum(), np.clip((6 - count[:, None]) / (count + 1), 0, 1)
        fee = 1 - booked @ lucky @ walking / first
        return first, booked @ lucky @ walking, fee, fee * booked @ np.minimum(count, 6) / 6

    best = minimize_scalar(lambda x: -one_type(x)[-1], bounds=(0, 1), options={"xatol": 1e-8})
    assert best.x == pytest.approx(0.3415633, abs=1e-6)  # by bisection, in 40-digit arithmetic
    checks = [each for name in BY_NAME for each in run(name).claims if "separate" in each.tolerance]
    for found, value in zip(checks, (*chances, *one_type(0.5), best.x, -best.fun), strict=True):
        assert (found.verdict, found.published, found.self_check) == (
            "agrees",
            "none printed",
            True,
        )
        assert f"of {value:.4f}, our separate calculation" in found.tolerance


@pytest.mark.parametrize("name", STATION[1:])
def test_a_file_whose_days_vary_is_refused(name, tmp_path):
    prices = write_entsoe(tmp_path / "prices.csv", [[day] * 24 for day in range(30)])
    with pytest.raises(InputError, match="set prices_day"):
        run(name, prices_file=prices)


@pytest.mark.parametrize(
    ("per_day", "verdict"),
    [
        ([1, 1.1, 0.9, np.nan], "agrees"),
        ([-1, -1.1, -0.9], "differs"),
        ([0, 0, 1e-12], "differs"),
        ([3, -1, 2], "undetermined"),
        ([1, 1, np.nan], "undetermined"),
    ],
)
def test_a_trend_needs_its_whole_interval(per_day, verdict):
    assert rules.trend("", "", "", per_day, rules.POSITIVE).verdict == verdict


def test_the_interval_is_students_and_a_number_must_be_in_the_range():
    sample = [1.0, 4.0, 2.0, 8.0]
    assert rules.interval(sample) == pytest.approx(ttest_1samp(sample, 0).confidence_interval())
    verdicts = [rules.one_day("", value, sample, within=0.5).verdict for value in (0.4, 8.5, 8.6)]
    assert verdicts == ["differs", "agrees", "differs"]
    assert rules.one_day("", 1, sample, within=0.5).tolerance.startswith("a weak test")
    assert rules.one_day("", 2, sample, within=0.5).relative_difference == 0.5  # the median, 3


@pytest.mark.slow
def test_what_our_model_cannot_fail_is_a_self_check():
    assert claim("four_types_of_driver", "number of slots").self_check
    checks = [each for name in BY_NAME for each in run(name).claims if each.self_check]
    assert [each.verdict for each in checks] == ["agrees"] * 19


@pytest.mark.slow
def test_the_thesis_is_blamed_only_where_its_own_numbers_contradict_a_26():
    claims = [each for name in BY_NAME for each in run(name).claims]
    (blamed,) = [each for each in claims if each.cause == "paper"]
    count = np.arange(80)
    at_point, most = (
        (0.2043 + 0.2898) * poisson.pmf(count, 6 * (1 - level)) @ np.minimum(count, 6) / 6
        for level in (0.2, 0.15)
    )
    assert most < blamed.published == 0.3953
    assert f"gives {at_point:.4f}, and at most {most:.4f}" in blamed.reason


@pytest.mark.parametrize(
    ("paid", "unpaid", "verdict", "cause"),
    [
        ("agrees", "agrees", "agrees", None),
        ("agrees", "differs", "undetermined", None),
        ("agrees", "undetermined", "undetermined", None),
        ("undetermined", "agrees", "undetermined", None),
        ("differs", "agrees", "differs", "our-assumption"),
        ("differs", "differs", "differs", "unexplained"),
    ],
)
def test_a_verdict_that_turns_on_capacity_pay_says_so(paid, unpaid, verdict, cause):
    def experiment(setup):
        scenario = setup.scenario(ReservationScenario)
        assert scenario.drivers == 7
        pay = scenario.up_capacity_per_kw + scenario.down_capacity_per_kw
        return Findings([Claim("", "", "", "", paid if pay else unpaid)])

    setup = Setup({"drivers": 7})
    (found,) = also_without_capacity_pay(experiment)(setup).claims
    assert (found.verdict, found.cause if verdict == "differs" else None) == (verdict, cause)
    assert ("pay for capacity" in found.reason) == (paid != unpaid)
    assert setup.reached == {"drivers"}


def test_every_station_experiment_is_repeated_without_capacity_pay():
    assert all(unwrap(BY_NAME[name]) is not BY_NAME[name] for name in STATION[1:])
    claims = BY_NAME["optimised_tariff"](Setup(small=True)).claims
    assert any("turns on our pay" in each.reason for each in claims)


def test_noise_does_not_pass_for_a_step_down():
    def verdict(steps):
        return rules.trend("", "", "", change_where_others_fall_most(steps), rules.NEGATIVE).verdict

    noise = np.random.default_rng(0).normal(size=(200, 9, 40))
    picked_by_all = [rules.interval(steps[steps.mean(axis=1).argmin()])[1] < 0 for steps in noise]
    assert sum(verdict(steps) == "agrees" for steps in noise) < sum(picked_by_all)
    assert verdict(noise[0] + 2) == "differs"
    assert verdict(noise[0] + 2 - 3 * (np.arange(9) == 6)[:, None]) == "agrees"


def test_figure_a_2_puts_an_equilibrium_in_the_row_of_its_class():
    found = fixed_rate.two_types("thesis-capped").equilibria(1.0)
    panel = fixed_rate._classes_plot(found, found).figure.axes[0]
    (row,) = panel.lines[0].get_ydata()
    assert panel.get_yticklabels()[row].get_text() == "A  none/none"
