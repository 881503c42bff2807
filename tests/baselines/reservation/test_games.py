from functools import partial

import numpy as np
import pytest
from scipy.stats import poisson

import plain_reservation_games as plain
from evmarkets import InputError
from evmarkets.baselines.reservation.games import DriverType, TwoSlotGame, TypesGame, four_types

ROUNDS = 6000
ONE_TYPE = TypesGame(6, [DriverType(6)])
TWO_TYPES = [DriverType(6), DriverType(3, servers=2)]


def agrees(samples, expected):
    """Whether the mean is within four standard errors."""
    samples = np.array(samples, dtype=float)
    error = np.maximum(samples.std(axis=0) / len(samples) ** 0.5, 1 / len(samples))
    return (np.abs(samples.mean(axis=0) - expected) <= 4 * error).all()


def test_two_types():
    exact, approximate = (TypesGame(12, TWO_TYPES, name) for name in ("exact", "thesis"))
    assert exact.fees(1) == pytest.approx([0.1246, 0.2697], abs=5e-5)
    assert approximate.fees(1) == pytest.approx([0.1246, 0.2371], abs=5e-5)
    assert approximate.best_fees().revenue_per_server == pytest.approx(0.13, abs=0.005)


def test_two_slots_give_the_thesiss_optimum_if_every_request_pays():
    game = TwoSlotGame(6, (6, 6), 0.49)
    assert game.fees(0.2) == pytest.approx([0.2043, 0.2898], abs=5e-5)
    assert game.revenue_per_server(0.2) == pytest.approx(0.3651, abs=5e-5)
    best = max(
        (TwoSlotGame(6, (6, 6), length).fees(level).sum() * (1 - level), level, length)
        for length in np.arange(44, 55) / 100
        for level in np.arange(15, 26) / 100
    )
    assert best == pytest.approx((0.3953, 0.2, 0.49), abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "types", "thresholds"),
    [
        (ONE_TYPE, [(6, 1, 1)], [0.5]),
        (TypesGame(12, TWO_TYPES), [(6, 1, 1), (3, 2, 1)], [1.0, 1.0]),
        (TypesGame(12, TWO_TYPES), [(6, 1, 1), (3, 2, 1)], [0.45, 0.1]),
        (four_types(), [(6, 1, 1), (6, 2, 1), (6, 1, 2), (6, 2, 2)], [0.85] * 4),
    ],
)
def test_types_agree_with_monte_carlo(game, types, thresholds):
    play = partial(plain.play_types, game.servers, types, thresholds, np.random.default_rng(0))
    assert agrees([play()[1] for _ in range(ROUNDS)], game.reservations(thresholds))
    for reserves, chances in zip((True, False), game.chances(thresholds), strict=True):
        for kind, chance in enumerate(chances):
            assert agrees([play((kind, reserves))[0] for _ in range(ROUNDS)], chance)


@pytest.mark.parametrize(
    ("rates", "length", "thresholds"), [((6, 6), 0.49, [0.2, 0.2]), ((10, 4), 0.3, [0.15, 0.7])]
)
def test_two_slots_agree_with_monte_carlo(rates, length, thresholds):
    game = TwoSlotGame(6, rates, length)
    play = partial(plain.play_two_slots, 6, rates, length, thresholds, np.random.default_rng(0))
    assert agrees([play()[1] for _ in range(ROUNDS)], game.reservations(thresholds))
    for kind, fee in enumerate(game.fees(thresholds)):
        payoffs = []
        for reserves, chances in zip((True, False), game.chances(thresholds), strict=True):
            slots = [play((kind, reserves))[0] for _ in range(ROUNDS)]
            assert agrees([slot is not None for slot in slots], chances[kind])
            worth = {kind: 1, kind + 1: 1 - length**2}
            payoffs.append([0 if slot is None else worth[slot] - reserves * fee for slot in slots])
        assert agrees(np.subtract(*payoffs), 0)  # the driver at the threshold is indifferent


def test_types_over_several_slots_follow_the_sums_of_a_2_and_a_3():
    needs, thresholds = [(1, 0), (2, 1), (0, 2)], np.array([0.3, 0.6, 0.5])
    rates = np.array([2.0, 1.0, 1.5])
    game = TypesGame(5, [*map(DriverType, rates, needs)], "thesis")
    expected = [plain.printed_formulas(5, rates, needs, thresholds, kind) for kind in range(3)]
    found = *game.chances(thresholds), game.reservations(thresholds)
    assert np.transpose(found) == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.parametrize("formulas", ["exact", "thesis"])
def test_types_that_start_together_pay_by_servers_and_not_by_slots(formulas):
    game = TypesGame(6, [DriverType(6, need) for need in (1, 2, (1, 1), (2, 2))], formulas)
    assert game.fees(0.85) == pytest.approx(four_types(formulas=formulas).fees(0.85))


@pytest.mark.slow
def test_the_highest_fees_are_those_of_a_fine_scan():
    game, levels = TypesGame(12, TWO_TYPES, "thesis-capped"), np.linspace(0, 1, 41)
    fees = np.array([[game.fees([one, two]) for two in levels] for one in levels])
    found = game.highest_fee(0, 0), game.highest_fee(1, 1), game.highest_fee(0), game.highest_fee(1)
    on_grid = fees[:, 0, 0].max(), fees[-1, :, 1].max(), *fees.max(axis=(0, 1))
    assert all(
        0 <= ours - plainly + 1e-9 < 5e-4 for ours, plainly in zip(found, on_grid, strict=True)
    )
    for change, expected in ((1e-4, True), (-1e-4, False)):
        at_fee = game.equilibria(game.no_reservation_fee() + change)
        assert any(each.classes == ("none", "none") for each in at_fee) == expected


def test_the_capped_revenue_is_the_sum_of_a_26():
    game, count = TwoSlotGame(5, (7, 3), 0.4), np.arange(80)
    paying = [poisson.pmf(count, mean) @ np.minimum(count, 5) for mean in (7 * 0.8, 3 * 0.5)]
    expected = game.fees([0.2, 0.5]) @ paying / 5
    assert game.capped_revenue_per_server([0.2, 0.5]) == pytest.approx(expected)


def test_one_type_has_a_class_of_equilibrium_for_each_range_of_fees():
    def classes(fee):
        return [found.classes[0] for found in ONE_TYPE.equilibria(fee)]

    assert classes(-0.1) == classes(0) == ["all"]
    assert classes(0.1) == ["some"]
    assert classes(0.2) == ["some", "some", "none"]
    assert classes(0.3) == ["none"]


def test_a_fixed_rate_gives_the_thesiss_five_classes_under_its_formulas():
    game = TypesGame(12, TWO_TYPES, "thesis-capped")
    found = {each.classes for fee in (-0.01, 0.1, 0.25, 0.4) for each in game.equilibria(fee)}
    assert found == {
        ("none", "none"),
        ("none", "some"),
        ("none", "all"),
        ("some", "all"),
        ("all", "all"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("game", [TypesGame(12, TWO_TYPES), TwoSlotGame(6, (6, 6), 0.49)])
def test_the_fees_for_thresholds_have_them_as_an_equilibrium(game):
    for thresholds in ([0.3, 0.2], [0.15, 0.6], [1, 0.5], [0.4, 0]):
        found = game.equilibria(game.fees(thresholds))
        assert any(each.thresholds == pytest.approx(thresholds, abs=1e-5) for each in found)


@pytest.mark.slow
def test_a_crowded_game_has_an_equilibrium_in_which_almost_all_reserve():
    game = TypesGame(4, [DriverType(100, servers=4)] * 3)
    (found,) = game.equilibria(0.2)
    assert found.thresholds == pytest.approx([0.00075] * 3, abs=1e-5)
    assert game.fees(found.thresholds) == pytest.approx([0.2] * 3)


@pytest.mark.slow
def test_a_fixed_rate_earns_less_than_differentiated_rates_but_as_much_with_one_type():
    game = TypesGame(12, TWO_TYPES, "thesis-capped")
    fixed = game.best_fixed_fee()
    assert fixed.fees[0] == fixed.fees[1]
    assert 0 < fixed.revenue_per_server < game.best_fees().revenue_per_server
    assert ONE_TYPE.best_fixed_fee().revenue_per_server == pytest.approx(0.13678, abs=1e-5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: TypesGame(0, TWO_TYPES), "servers"),
        (lambda: TypesGame(6.5, TWO_TYPES), "whole number"),
        (lambda: TypesGame(1, TWO_TYPES), "type's servers"),
        (lambda: TypesGame(6, TWO_TYPES, "printed"), "Unknown formulas"),
        (lambda: TypesGame(6, []), "number of types"),
        (lambda: TypesGame(6, [6, 3]), "list of DriverType"),
        (lambda: TypesGame(6, [DriverType(np.nan)]), "rate"),
        (lambda: TypesGame(6, [DriverType(6, (0, 0))], "thesis"), "above 0 in some slot"),
        (lambda: TypesGame(6, [DriverType(6, ())], "thesis"), "number of slots"),
        (lambda: TypesGame(6, [DriverType(6, (1, 1.5))], "thesis"), "whole number"),
        (lambda: TypesGame(6, [DriverType(6, (0, 1))]), "start late"),
        (lambda: ONE_TYPE.highest_fee(1), "kind"),
        (lambda: TwoSlotGame(6, (6,), 0.5), "two numbers"),
        (lambda: TwoSlotGame(6, (6, 6), 2), "slot_length"),
        (lambda: ONE_TYPE.fees(1.5), "from 0 to 1"),
        (lambda: ONE_TYPE.equilibria([0.1, 0.2]), "one for each"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
