import codecs
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim import InputError, NetsimWarning
from netsim.campaign.campaign import gather
from netsim.campaign.schedulers import find_schedulers
from netsim.scenario.bundled import bundled
from netsim.scenario.document import parse_setting
from netsim.scenario.fields import choices_of, table_in
from netsim.scenario.messages import all_keys
from netsim.scenario.schema import Scenario
from netsim.scenario.sweep import load_sweep
from tests.support import HEX7, write

TEXT = HEX7.read_text()


def scenario(source=HEX7, **overrides):
    return load_sweep(source, overrides).points[0].scenario


def prepare(source, overrides=None):
    study = load_sweep(source, overrides)
    return gather(study, find_schedulers(study))


def test_hex7_restates_the_defaults():
    assert scenario(drops=1) == scenario({})


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        f"# caf\u00e9\n{TEXT}".encode("cp1252"),
        TEXT.upper().replace("TRUE", "true").encode(),
        TEXT.replace("[[traffic]]", "[traffic]").replace("500", "5e2").encode(),
    ],
    ids=["bom", "crlf", "cr", "utf16", "utf16-bare", "cp1252", "upper", "single-table"],
)
def test_a_file_saved_another_way_loads_the_same(content):
    Path("s.toml").write_bytes(content)
    assert scenario("s.toml") == scenario()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "radio.bandwith_mhz=5",
            "radio.bandwith_mhz is not a setting. Did you mean radio.bandwidth_mhz?",
        ),
        ("traffic.slots=5", "Did you mean slots"),
        ("slots=0", "slots must be at least 1, not 0."),
        ("slots=1.5", "slots must be a whole number, not 1.5."),
        ("slots=true", "slots must be a whole number, not true."),
        ("layout.sectors=true", "layout.sectors must be 1 or 3"),
        ("channel.fading=dopler", "Did you mean doppler?"),
        ("schedulers=[sepf]", '"sepf" is not a scheduler. Did you mean sefp?'),
        ("schedulers=[fp,FP]", 'lists "fp" twice'),
        (
            "scheduler.sepf.tolerance=1",
            "scheduler.sepf is no scheduler's table. Did you mean sefp?",
        ),
        ("scheduler.sefp.max_iteration=1", "Did you mean max_iterations?"),
        ("scheduler.sefp.max_iterations=-1", "scheduler.sefp.max_iterations must be at least 0"),
        ("scheduler.sefp.tolerance=nan", "scheduler.sefp.tolerance must be a number"),
        ("scheduler.sefp.tolerance=inf", "scheduler.sefp.tolerance must be a finite number"),
        ("sweep.scheduler.reuse.x=[1]", 'does not list "reuse"'),
        ("sweep.users.per_cell=3", "must be a list of values"),
        ("sweep.users.per_cell=[3,0]", "users.per_cell must be at least 1"),
        ("traffic.1.kind=ftp", "does not name one of the 1 [[traffic]] tables"),
        ("traffic.share=0.5", "sum to 0.5"),
        ("weights.kind=max_weight", "needs finite backlogs"),
        ("layout.kind=gains", "needs layout.file"),
        ("drops=1e8", "above the limit of 5,000,000"),
        ("layout.rings=1000", "above the limit of 10,000"),
        ("users.per_cell=1000000000", "above the limit"),
        ("users.min_distance_m=500", "below the cell radius"),
        ('events=[{time_s=0, cell=7, action="off"}]', "events.0.cell must be from 0 to 6"),
        ('traffic={kind="ftp", buffer_bytes=10}', "cannot hold a packet"),
        ('traffic={kind="poisson", rate_mbps=1e6, packet_bytes=1}', "above the limit"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_mend(setting, message, quiet):
    with pytest.raises(InputError, match=rf"hex7\.toml: .*{re.escape(message)}"):
        prepare(HEX7, dict([parse_setting(setting)]))


def test_a_name_in_a_guessed_encoding_gets_a_warning():
    Path("s.toml").write_bytes('traffic.name = "caf\u00e9"'.encode("cp1252"))
    with pytest.warns(NetsimWarning, match="Windows-1252"):
        assert scenario("s.toml").traffic[0].name == "caf\u00e9"


def test_a_huge_sweep_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="sweep points comes to 1,000,000,000"):
        scenario(sweep=dict.fromkeys(["seed", "slots", "drops"], range(1, 1001)))


def test_broken_toml_is_shown_with_its_line():
    with pytest.raises(InputError, match=r"(?s)s.toml is not valid TOML.*line 2.*slot_ms = 0,5"):
        scenario(write("s.toml", "seed = 1\nslot_ms = 0,5\n"))


def _is_setting(key):
    table = Scenario
    for part in key.split("."):
        table = table_in(table.model_fields[part].annotation)
    return table is None


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300, {"a": [[]]}])
def test_nonsense_in_any_key_is_refused_by_name(value):
    for key in filter(_is_setting, all_keys()):
        if key.endswith("options") and isinstance(value, dict):
            continue  # Only a model's own class can judge these.
        start = {"events": [{"time_s": 0, "cell": 0, "action": "off"}]}
        with pytest.raises(InputError, match=key.rpartition(".")[2]):
            load_sweep(start, {key: value})


def test_a_sweep_is_the_product_of_its_lists_and_an_override_pins_a_key():
    path = write("s.toml", '[sweep]\n"users.max_power_dbm" = [14, 20]\nscheduler.fp.hops = [1, 2]')
    points = [
        (p.scenario.users.max_power_dbm, p.scenario.scheduler["fp"]["hops"])
        for p in load_sweep(path).points
    ]
    assert points == [(14, 1), (14, 2), (20, 1), (20, 2)]
    assert [
        p.scenario.users.max_power_dbm for p in load_sweep(path, {"users.max_power_dbm": 5}).points
    ] == [5, 5]


def test_a_class_is_set_by_number_or_name():
    classes = [{"kind": "poisson", "name": "Web", "share": 0.2}, {"kind": "ftp"}]
    found = scenario(
        **{"traffic": classes, "traffic.Web.rate_mbps": 3, "traffic[1].rate_mbps": np.int64(4)}
    )
    assert [(t.name, t.share, t.rate_mbps) for t in found.traffic] == [
        ("Web", 0.2, 3),
        ("ftp", 0.8, 4),
    ]


@pytest.mark.parametrize(
    "overrides",
    [
        {"traffic.rate_mbps": 2},
        {"sweep.traffic.rate_mbps": [1, 2]},
        {"mobility.speed_kmh": 30},
        {"mcs.gap_db": 1},
    ],
)
def test_a_key_without_effect_gets_a_warning(overrides):
    with pytest.warns(NetsimWarning, match="has no effect"):
        load_sweep(HEX7, overrides)


@pytest.mark.filterwarnings("error")
def test_a_sweep_over_kinds_gets_no_warning():
    assert (
        len(
            load_sweep(
                HEX7, {"traffic.rate_mbps": 2, "sweep.traffic.kind": ["full_buffer", "poisson"]}
            ).points
        )
        == 2
    )


SAMPLES = [
    path
    for name, path in bundled().items()
    if "file =" not in path.read_text().replace("with file =", "")
]
_SCRAPS = st.sampled_from(
    [
        "",
        "-",
        "nan",
        "inf",
        "1e400",
        "0",
        "9" * 30,
        '"',
        "[",
        "]",
        "{}",
        "[]",
        "=",
        ".",
        "\n",
        "true",
        "\0",
        "1979-05-27",
        "\u00e9",
    ]
)


@settings(max_examples=300)
@given(
    path=st.sampled_from(SAMPLES),
    edits=st.lists(st.tuples(st.floats(0, 0.999), _SCRAPS), min_size=1, max_size=3),
)
def test_a_mangled_scenario_gives_a_study_or_a_clear_error(path, edits, quiet):
    tokens = re.split(r"(\s+|[\[\],=])", re.sub("#.*", "", path.read_text()))
    filled = [n for n, token in enumerate(tokens) if token.strip()]
    for where, scrap in edits:
        tokens[filled[int(where * len(filled))]] = scrap
    Path("s.toml").write_text("".join(tokens), encoding="utf-8")
    try:
        outcome = prepare("s.toml").total_slots > 0
    except InputError as error:
        outcome = "s.toml" in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("swept", "pinned"),
    [
        ("scheduler.sefp.hops", "scheduler.SEFP.Hops"),
        ("traffic.0.priority", "traffic.priority"),
        ("slots", "SLOTS"),
    ],
)
def test_two_spellings_of_a_key_are_one_key(swept, pinned):
    assert not load_sweep({"sweep": {swept: [1, 2]}}, {pinned: 3}).swept
    if swept != "slots":
        with pytest.raises(InputError, match="the same setting"):
            load_sweep({"sweep": {swept: [1, 2], pinned: [3, 4]}})


def test_an_override_beats_the_file_in_any_letter_case():
    found = scenario({"scheduler": {"SEFP": {"hops": 1}}}, **{"scheduler.sefp.hops": 2})
    assert found.scheduler == {"sefp": {"hops": 2}}


def test_options_for_a_scheduler_that_does_not_run_get_a_warning():
    with pytest.warns(NetsimWarning, match="does not list"):
        load_sweep({}, {"schedulers": ["p.py:A"], 'scheduler."p.py:B".margin': 1})


def test_dotted_keys_work_in_a_scenario_dict():
    dotted = {"radio.subbands": 2, "radio": {"link": "mcs"}, "sweep.users.per_cell": [1, 2]}
    nested = {"radio": {"subbands": 2, "link": "mcs"}, "sweep": {"users.per_cell": [1, 2]}}
    assert load_sweep(dotted) == load_sweep(nested)


@pytest.mark.parametrize(
    ("thing", "message"),
    [
        (netsim.make_scheduler("fp"), "pass the class Fp, not an instance"),
        (len, "len is a function"),
    ],
)
def test_an_instance_or_a_function_gets_a_message_that_says_what_to_pass(thing, message):
    for attempt in (
        lambda: netsim.run({"schedulers": [thing]}),
        lambda: netsim.run({"schedulers": thing}),
        lambda: netsim.run({"schedulers": ["a"], "scheduler.a.use": thing}),
        lambda: netsim.check_scheduler(thing),
    ):
        with pytest.raises(InputError, match=message):
            attempt()


def other_values():
    """For each key of the default scenario that is a number, a flag or a choice, another value."""
    for name, field in Scenario.model_fields.items():
        table = table_in(field.annotation)
        for key, inner in table.model_fields.items() if table and name != "events" else ():
            default, text = inner.default, str(inner.annotation)
            others = [c for c in choices_of(inner.annotation) if c != default]
            if isinstance(default, bool):
                yield f"{name}.{key}", not default
            elif others and "list" not in text and key not in ("kind", "fading"):
                yield f"{name}.{key}", others[0]
            elif isinstance(default, int | float) and default and not others:
                yield f"{name}.{key}", 2 if default == 1 else type(default)(default * 0.75)
            elif re.fullmatch(r"float \| None|<class '(int|float)'>", text) and key != "share":
                yield (
                    f"{name}.{key}",
                    0.01
                    if key.endswith(("_s", "overhead"))
                    else 0.5
                    if key in ("indoor_share", "loss")
                    else 100
                    if key == "min_distance_m"
                    else 35,
                )


@pytest.mark.parametrize(("key", "value"), list(other_values()))
def test_a_changed_key_changes_the_result_or_says_that_it_cannot(run, key, value):
    small = {"slots": 20}
    with warnings.catch_warnings(record=True, action="always") as caught:
        changed = run(small | {key: value})
    leaf = key.rpartition(".")[2]
    warned = any(f"{leaf} has no effect" in str(warning.message) for warning in caught)
    usual = run(small)
    same = (
        changed.slots().equals(usual.slots())
        and changed.manifest["tables"] == usual.manifest["tables"]
    )
    assert warned == same


def test_a_swept_table_warns_of_the_keys_that_it_replaces():
    own = {"traffic": {"kind": "poisson", "rate_mbps": 3, "share": 1}}
    with pytest.warns(NetsimWarning, match=r"whole table, so traffic.rate_mbps has no effect"):
        load_sweep(own | {"sweep": {"traffic": [{"kind": "poisson"}, {"kind": "on_off"}]}})
    with warnings.catch_warnings(action="error"):
        load_sweep(own | {"sweep": {"traffic": [own["traffic"], {"kind": "on_off"}]}})
