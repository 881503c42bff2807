"""Every EV's VCG payment (10) when all report truthfully."""

from typing import Any

from evmarkets.baselines.base import Report
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.storage.config import WORK_PER_SCENARIO
from evmarkets.envs.storage.operator.env import StorageOperatorEnv
from evmarkets.envs.storage.payments import Participant


def vcg_payments(
    env: StorageOperatorEnv, dispatch_kwh: Floats, sampled: bool, report: Report
) -> dict[str, Any]:
    """Each EV's payment and utility a day, as decisions. Equal EVs share one solve of (9).

    `sampled` says whether the dispatch was planned on a sample.
    """
    scenario, system, fleet = env.scenario, env.system(), env.fleet()
    kinds = fleet.kinds()
    distinct = sorted(set(kinds))
    most = scenario.most_outcomes(solves=len(distinct) or 1)
    if len(distinct) * most * scenario.work_per_outcome > 10 * WORK_PER_SCENARIO:
        return {"payments_are": "left out: too many different EVs for a market of this size"}
    payments, utilities, errors = {}, {}, {}
    for done, ev in enumerate(distinct):
        report(done / len(distinct), "payments")
        others = fleet.without(ev).outcomes(most)
        own = Participant(system, others, fleet.tiers_kwh[ev], dispatch_kwh)
        payment, value = own.day_ahead(own.prospect(dispatch_kwh), fleet.distributions[ev])
        payments[ev], utilities[ev] = float(payment), float(payment + value)
        errors[ev] = own.payment_error(dispatch_kwh, fleet.distributions[ev])
        sampled |= others.sampled
    return {
        "vcg_payments": [payments[kind] for kind in kinds],
        "ev_utilities": [utilities[kind] for kind in kinds],
        "payments_are": "sampled" if sampled else "exact",
        **({"payment_standard_errors": [errors[kind] for kind in kinds]} if sampled else {}),
    }
