"""A mechanism alone: the storage market's dispatch and VCG payments for four unlike EVs."""

import evmarkets

profiles = ["A", "C", "D", "E"]  # A leaves at any time, and E always stays to the end
solved = evmarkets.solve("StorageOperator", deadline_distributions=profiles, progress=False)
alone, market = (solved["baselines"][name] for name in ("no-storage", "stochastic-program"))
decisions = market["decisions"]

print(f"Expected cost: ${-alone['value']:.4f} without the EVs, ${-market['value']:.4f} with them")
print(f"Dispatch ({market['status']}): {decisions['dispatch_kwh']} kWh")
for profile, payment in zip(profiles, decisions["vcg_payments"], strict=True):
    print(f"The EV of profile {profile} is paid ${payment:.4f} a day")
