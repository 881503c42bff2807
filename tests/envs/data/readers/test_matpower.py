"""The MATPOWER reader, on a small case whose costs can be worked out by hand."""

import json
import math

import gymnasium as gym
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evmarkets
from evmarkets import InputError, SolverError, display_data
from evmarkets.envs.solvers import linear
from support import real_data

# A triangle of equal reactances with 90 MW at bus 30. The direct line carries two thirds of what
# bus 10 sends and a third of what bus 20 does, and is rated 50 MW: 60 MW at 10, and 30 MW at 30.
CASE = """function mpc = triangle
% Zürich's grid; mpc.bus = [ is only mentioned here
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	10	3	0	0	0	0	1	1	0	100	1	1.1	0.9;
	30	1	90.0	0	0	0	1	1	0	100	1	1.1	0.9;
	20	2	0	0	0	0	1	1	0	100	1	1.1	0.9;
	77	4	500	0	0	0	1	1	0	100	1	1.1	0.9;
];
mpc.gen = [
	30	0	0	Inf	-Inf	1	100	0	200	0;
	10	0	0	Inf	-Inf	1	100	1	200	0;
	20	0	0	Inf	-Inf	1	100	1	150	0;
	77	0	0	Inf	-Inf	1	100	1	200	0;
];
mpc.branch = [
	10	30	0	0.1	0	50	0	0	0	0	1	-360	360;
	10	20	0	0.1	0	0	0	0	0	0	1	0	0;
	20	30	0	0.1	0	0	0	0	0	0	1	-360	360;
	10	30	0	0.2	0	0	0	0	0	0	0	-360	360;
	30	77	0	0.1	0	0	0	0	0	0	1	-360	360;
];
mpc.gencost = [
	2	0	0	2	1	0	0	0	0	0;
	2	0	0	2	10	0	0	0	0	0;
	2	0	0	2	30	0	0	0	0	0;
	2	0	0	2	2	0	0	0	0	0;
];
mpc.bus_name = { 'a; 100% ]'; 'it''s'; "c"; 'd' };
"""
DIRECT = "0.1\t0\t50\t0\t0\t0\t0\t1\t-360\t360"
CHEAP = "2\t0\t0\t2\t10\t0\t0\t0\t0\t0"
IN_KW_AND_OHMS = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.fixture(scope="module")
def inspect(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "case.m"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return evmarkets.inspect(path, "network")

    return read


def changed(old, new):
    assert old in CASE
    return CASE.replace(old, new)


def cost_of(cheap_mw):
    return 10 * cheap_mw + 30 * (90 - cheap_mw)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CASE, "utf-8"),
        (CASE.replace("\n", "\r\n"), "utf-16"),
        (CASE + "end", "cp1252"),
        (changed("\t", ", ").replace("\n, ", "\n"), "utf-8-sig"),
        (changed(";\n\t", "\n\t"), "utf-8"),
        (changed("90.0\t", "9e1 ... a row goes on\n"), "utf-8"),
        (changed("mpc", "grid"), "utf-8"),
        (CASE + "%{\nmpc.baseMVA = 0;\n%}\nmpc.reserves.req = 5;", "utf-8"),
        (changed("2\t2\t0\t0\t0\t0\t0;", "2 2 0 0 0 0 0;" + " 2 0 0 2 99 0 0 0 0 0;" * 4), "utf-8"),
    ],
)
def test_only_what_is_in_service_counts_however_it_is_written(inspect, text, encoding):
    found = inspect(text, encoding)
    assert [found[key] for key in ("buses", "generators", "branches", "load_mw")] == [3, 2, 3, 90]
    assert found["dc_cost"] == pytest.approx(cost_of(60))


@pytest.mark.parametrize(
    ("old", "new", "cost"),
    [
        (DIRECT, "0.1 0 0 0 0 0 0 1 -360 360", cost_of(90)),
        # A tap of 1.2 makes the reactance 0.12, so 50 = (0.2 × cheap + 0.1 × dear) / 0.32.
        (DIRECT, "0.1 0 50 0 0 1.2 0 1 -360 360", cost_of(70)),
        # A delay of 1° sends 100 × 1° / 0.3 MW around the loop, against the direct line.
        (DIRECT, "0.1 0 50 0 0 0 1 1 -360 360", cost_of(60 + 1000 * math.radians(1))),
        (DIRECT, "0.1 0 50 0 0 0 0 1 -2.5 2.5", cost_of(3000 * math.radians(2.5) - 90)),
        ("90.0\t0\t0", "90.0 0 5", 10 * 55 + 30 * 40),
        ("150\t0", "150 40", cost_of(50)),
        # 10 + 0.6 p = 30 at 33⅓ MW.
        (CHEAP, "2 0 0 3 0.3 10 7 0 0 0", cost_of(100 / 3) + 0.3 * (100 / 3) ** 2 + 7),
        (CHEAP, "1 0 0 3 0 0 20 200 25 400", cost_of(20)),
        (CHEAP, "1 0 0 3 5 50 20 200 25 300", 200 + 40 * 20 + 30 * 30),
    ],
)
def test_costs_follow_matpowers_dc_convention(inspect, old, new, cost):
    assert inspect(changed(old, new))["dc_cost"] == pytest.approx(cost, rel=1e-8)


def test_kilowatts_and_ohms_are_converted(inspect):
    text = changed(DIRECT, "0.1 0 50 0 0 0 1 1 -360 360")  # a shift makes the ohms matter
    converted = inspect(text.replace("90.0", "90000").replace("0.1", "10") + IN_KW_AND_OHMS)
    assert converted["load_mw"] == 90
    assert converted["dc_cost"] == pytest.approx(inspect(text)["dc_cost"])


@pytest.mark.parametrize(
    ("text", "note"),
    [(changed("90.0", "900"), "No dispatch"), (changed("mpc.gencost", "mpc.x"), "no mpc.gencost")],
)
def test_a_case_without_a_cost_says_why(inspect, capsys, text, note):
    found = inspect(text)
    assert found["dc_cost"] is None
    display_data.inspected(found)
    assert note in capsys.readouterr().out


def test_an_overload_is_found_even_where_highs_cannot_prove_it(inspect, monkeypatch):
    def undecided(*_):
        raise SolverError("HiGHS ended with the status 'Unknown'.")

    runs = iter([undecided, linear.run] * 2)
    monkeypatch.setattr(linear, "run", lambda highs: next(runs)(highs))
    assert "No dispatch" in inspect(changed("90.0", "150.1"))["notes"][0]
    with pytest.raises(SolverError):  # 150 MW from bus 20 just fill the direct line
        inspect(changed("90.0", "150"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "mpc.bus(:, 3) = 2 * mpc.bus(:, 3);", r"Line 31: 'mpc.bus\(:, 3\).*never run"),
        (CASE + "mpc = scale_load(2, mpc);", "Line 31.*never run"),
        (CASE + "mpc.note = disp(1);", "Line 31.*never run"),
        (CASE + "return\nmpc.baseMVA = 1;", "Line 32.*never run"),
        (CASE + IN_KW_AND_OHMS.replace("/ 1e3", "/ 1e6"), "Line 38.*never run"),
        (CASE + IN_KW_AND_OHMS.replace("PD, QD, GS", "QD, PD, GS"), "Line 32.*never run"),
        (CASE + "mpc.dcline = [10 30 1];", "DC lines"),
        (changed("];\nmpc.gen =", "] / 1e3;\nmpc.gen ="), "Line 5.*not a plain number"),
        (changed("];\nmpc.gen =", "]';\nmpc.gen ="), "Line 5.*not a plain number"),
        (changed("90.0", "100-10"), "Line 7: '100-10' is not a plain number"),
        (changed("90.0", "90,0"), "Line 7.*decimal commas"),
        (changed("90.0\t", ""), "Line 7: This row has 12 numbers"),
        (changed("90.0", "NaN"), "Line 7: PD must be a finite"),
        (changed("\t20\t2\t", "\t30\t2\t"), "Line 8.*already in use"),
        (changed("\t10\t20\t", "\t10\t21\t"), "Line 19.*not in mpc.bus"),
        (changed(DIRECT, "0" + DIRECT[3:]), "Line 18.*BR_X other than 0"),
        (changed("150\t0", "150 151"), "Line 14: PMIN is above PMAX"),
        (changed(CHEAP, "2 0 0 3 -1 10 0 0 0 0"), "Line 26.*not convex"),
        (changed(CHEAP, "1 0 0 3 0 0 20 400 40 500"), "Line 26.*not convex"),
        (changed(CHEAP, "1 0 0 4 0 0 20 400 40 900"), "Line 26: NCOST asks for 8"),
        (changed(CHEAP + ";", ""), "3 rows for 4 generators"),
        (changed("'2'", "'1'"), "only 2 is read"),
        (changed("function mpc", "function [baseMVA, bus, gen, branch]"), "version 1"),
        (CASE[: CASE.index("\t20\t30")], "Line 17.*cut off"),
        ("", "no mpc.bus"),
        ("time,price\n1,2\n", "Line 1.*not a plain table of a MATPOWER case"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(inspect, text, message):
    with pytest.raises(InputError, match=f"case.m: .*{message}"):
        inspect(text)


def test_a_large_case_has_no_cost_and_a_larger_one_is_refused(inspect):
    def with_more_buses(count):
        rows = "".join(f"{100 + bus} 1 0 0 0 0 1 1 0 100 1 1.1 0.9;\n" for bus in range(count))
        return changed("mpc.bus = [\n", "mpc.bus = [\n" + rows)

    assert "up to 4,000 buses" in inspect(with_more_buses(3998))["notes"][0]
    with pytest.raises(InputError, match="15,004 rows, and the limit is 15,000"):
        inspect(with_more_buses(15_000))


@pytest.mark.slow
@settings(max_examples=200)
@given(st.integers(0, len(CASE)), st.integers(0, 40), st.text("0-9.e;[]'%\n\t", max_size=3))
def test_a_damaged_case_is_read_or_refused_but_never_crashes(inspect, at, cut, inserted):
    try:
        found = inspect(CASE[:at] + inserted + CASE[at + cut :])
    except InputError:
        return
    assert json.loads(json.dumps(found, allow_nan=False))["buses"] >= 1


def test_published_cases_match_their_manifest():
    entries = json.loads(real_data("manifest.json").read_text("utf-8"))
    cases = [entry for entry in entries if entry["path"].startswith("networks/")]
    assert cases
    for entry in cases:
        found, truth = evmarkets.inspect(real_data(entry["path"]), "network"), entry["ground_truth"]
        assert found["buses"] == truth["buses"]
        assert found["generators"] == truth["in_service_generators"]
        assert found["branches"] == truth["in_service_branches"]
        assert found["load_mw"] == pytest.approx(truth["total_load_mw"])
        for convention, cost in truth.get("computed_dc_opf", {}).items():
            assert "MATPOWER" not in convention or found["dc_cost"] == pytest.approx(
                cost, abs=0.005
            )


def test_a_dc_line_out_of_service_is_ignored(inspect):
    assert inspect(CASE + "mpc.dcline = [10 30 0 5 5];") == inspect(CASE)


@pytest.mark.slow
def test_a_dc_line_in_service_is_left_out_only_when_asked_and_with_a_note(tmp_path):
    path = tmp_path / "case.m"
    path.write_text(CASE + "mpc.dcline = [\n10 20 0 5 5;\n10 30 1 5 5];", "utf-8")
    with pytest.raises(InputError, match=r"Line 33.*ignore_dc_lines=true"):
        gym.make("evmarkets/StationBidding-v0", network_file=path)
    found = evmarkets.inspect(path, "network", ignore_dc_lines=True)
    assert found["dc_cost"] == pytest.approx(1500)
    assert "DC lines in service (1, first on line 33) are left out" in found["notes"][0]
    with pytest.warns(evmarkets.InputWarning, match="DC lines in service"):
        gym.make("evmarkets/StationBidding-v0", network_file=path, ignore_dc_lines=True)
