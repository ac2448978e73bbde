import re

import numpy as np
import pytest

import netsim
from netsim import InputError, SchedulerError
from tests.support import GREEDY, write

TEMPLATE = """
import random, time, threading
import numpy as np
import netsim

class Mine(netsim.Scheduler):
    shared = [0]

    def __init__(self, depth: int = 1, level=0.5, band: tuple[int, int] = (0, 1)):
        self.band = band
        {init}

    def start_drop(self, slot):
        {start}

    def schedule(self, slot):
        user = slot.best_user(slot.weight * slot.snr)
        power_w = slot.full_power(user).power_w
        {body}
        return netsim.Allocation(user, power_w)
"""


def plugin(body="pass", init="pass", start="pass"):
    write("mine.py", TEMPLATE.format(body=body, init=init, start=start))
    return "mine.py:Mine"


def test_a_file_a_module_and_a_package_name_the_same_scheduler():
    write("study/greedy.py", GREEDY)
    write("study/kit/inner.py", GREEDY)
    path = write(
        "study/s.toml",
        'slots = 20\nschedulers = ["greedy.py:Greedy", "greedy:Greedy", "kit.inner:Greedy"]',
    )
    utilities = netsim.run(path, "out").summary["pf_utility"]
    assert (len(utilities), utilities.nunique()) == (3, 1)


def test_an_edited_plugin_or_neighbour_is_loaded_anew():
    write(
        "mine.py",
        "import netsim, knob\nclass A(netsim.Scheduler):\n  x = knob.X\n  def schedule(self, "
        "slot): ...",
    )
    for value in 1, 2:
        write("knob.py", f"X = {value}")
        assert netsim.make_scheduler("mine.py:A").x == value


@pytest.mark.parametrize(
    ("source", "reference", "message"),
    [
        (GREEDY, "p.py:Gredy", "Did you mean Greedy?"),
        (GREEDY, "p.py", "Write it as p.py:ClassName"),
        (GREEDY, "q.py:Greedy", "no such file"),
        (GREEDY, "no.such:Greedy", "there is no module no.such"),
        ("class A: ...", "p.py:A", "not a subclass of netsim.Scheduler"),
        ("import netsim\nclass A(netsim.Scheduler): ...", "p.py:A", "lacks the method schedule"),
        ("x = (", "p.py:A", 'p.py", line 1'),
        ("import absent_package", "p.py:A", "No module named 'absent_package'"),
    ],
)
def test_a_plugin_that_cannot_load_says_why(source, reference, message):
    write("p.py", source)
    with pytest.raises(InputError, match=re.escape(message)):
        netsim.make_scheduler(reference)


def test_options_are_checked_against_the_signature():
    assert netsim.make_scheduler(plugin(), band=[2, 3], depth=1e3, level=1).band == (2, 3)
    for name, value in (
        ("dept", 1),
        ("depth", "3"),
        ("depth", True),
        ("depth", 1.5),
        ("level", "high"),
    ):
        with pytest.raises(InputError, match=f"^{name} "):
            netsim.make_scheduler(plugin(), **{name: value})


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("user[3] = user[5]", r"cell 3 chose user \d+, who belongs to cell 5\."),
        ("user[2] = 84", "cell 2 chose user 84; users run from 0 to 83"),
        ("user[2] = -2", "cell 2 chose user -2"),
        ("power_w[4] *= 1.001", "cell 4 gave user .* above the limit"),
        ("power_w[1] = np.nan", "cell 1 has power nan"),
        ("power_w[1] = -1", "cell 1 has power -1"),
        ("user = user[:3]", r"user has shape \(3,\)"),
        ("power_w = power_w[None]", r"power_w has shape \(1, 7\)"),
        ("return user, power_w", "it returned tuple"),
    ],
)
def test_the_engine_names_the_scheduler_drop_slot_and_cell_at_fault(run, body, message):
    settings = {
        "schedulers": ["mine"],
        "scheduler.mine.use": plugin(f"if slot.index == 12: {body}"),
    }
    with pytest.raises(SchedulerError, match=f'^Scheduler "mine", drop 0, slot 12: {message}'):
        run(settings)


def test_a_plugin_that_raises_shows_its_own_code_keeps_finished_work_and_saves_the_slot(run, quiet):
    reference = plugin(
        "if slot.index == 3 and self.shared[0] == 6: 1 / 0", start="self.shared[0] += 1"
    )
    with pytest.raises(SchedulerError) as caught:
        run({"schedulers": [reference], "drops": 64, "slots": 5}, "out")
    message = str(caught.value)
    assert "drop 5, slot 3: it raised ZeroDivisionError" in message
    assert re.findall(r'File ".*/(\w+\.py)"', message) == ["mine.py"]
    assert "1 / 0" in message
    results = netsim.load("out")
    assert set(results.summary["drop"]) == set(results.slots()["drop"]) == set(range(5))
    slot = eval(message.rpartition("slot = ")[2])
    assert (slot.index, slot.users) == (3, 84)


def test_a_plugin_logs_values_and_hears_each_outcome(run):
    write(
        "p.py",
        GREEDY + "\n        def observe(self, outcome):"
        "\n            outcome.slot.log(total=outcome.rate_mbps.sum())",
    )
    results = run({"schedulers": ["p.py:Greedy"]})
    logged = results.table("values", name="total")["value"]
    np.testing.assert_allclose(logged, results.slots().groupby("slot")["rate_mbps"].sum())


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"body": "power_w *= 2"}, "above the limit"),
        ({"body": "user = np.roll(user, 1)"}, "who belongs to cell"),
        (
            {"body": "power_w = np.full(slot.cells, slot.max_power_w.max())"},
            "FAILED  unequal power limits",
        ),
        ({"body": "[slot.users_of(c)[0] for c in range(slot.cells)]"}, "FAILED  an empty cell"),
        ({"body": "power_w *= slot.weight.max() / slot.weight.max()"}, "FAILED  all weights zero"),
        ({"body": "slot.gain[1]"}, "FAILED  one cell"),
        (
            {"body": "power_w *= np.nan if slot.gain.max() > 1e-6 > 1e14 * slot.gain.min() else 1"},
            "FAILED  extreme gains",
        ),
        ({"body": "slot.weight[0] = 0"}, "modifies its input"),
        (
            {"body": "g = slot.max_power_w; g.setflags(write=True); g *= 2"},
            "modifies its input slot.max_power_w",
        ),
        ({"body": "np.random.random()"}, "global random state of numpy.random"),
        ({"body": "random.seed(0)"}, "global random state of random"),
        ({"body": "power_w *= np.random.default_rng().random()"}, "not deterministic"),
        ({"body": "self.shared[0] += 1; power_w /= self.shared[0]"}, "not deterministic"),
        ({"init": "self.lock = threading.Lock()"}, "cannot be checkpointed"),
        (
            {
                "start": "self.shared[0] = 0",
                "body": "self.shared[0] += 1; power_w /= self.shared[0]",
            },
            "differently after a checkpoint",
        ),
    ],
)
def test_the_check_names_the_fault_of_a_broken_plugin(parts, message):
    with pytest.raises(SchedulerError, match=re.escape(message)):
        netsim.check_scheduler(plugin(**parts))


def test_the_check_passes_a_plugin_that_draws_from_its_own_generator():
    report = netsim.check_scheduler(plugin("power_w *= slot.rng.random()"))
    assert list(report.comparison) == ["mine.py:Mine", "sefp"]


SCALED = """
    import netsim
    {head}

    class P(netsim.Scheduler):
        def schedule(self, slot):
            full = slot.full_power(slot.best_user(slot.weight))
            return netsim.Allocation(full.user, full.power_w * F)
"""


def scaled(factor):
    class Reuse(netsim.Scheduler):  # the name of a built-in, but for its letter case
        def schedule(self, slot):
            full = slot.full_power(slot.best_user(slot.weight))
            return netsim.Allocation(full.user, full.power_w * factor)

    return Reuse


def power_shares(results):
    return (
        (results.slots().groupby("scheduler", sort=False)["power_w"].max() / 10**-0.7)
        .round(6)
        .tolist()
    )


def test_the_class_that_is_passed_is_the_class_that_runs(run):
    assert power_shares(run({"schedulers": [scaled(1), scaled(0.5)]})) == [1, 0.5]


def test_a_class_reaches_workers_with_its_modules_present_values(run, monkeypatch, tmp_path):
    write("patched.py", SCALED.format(head="F = 1"))
    monkeypatch.syspath_prepend(tmp_path)
    import patched

    patched.F = 0.25
    settings = {"schedulers": [patched.P], "drops": 2}
    assert power_shares(run(settings, "out", jobs=2)) == [0.25]
    assert run(settings, "out", resume=True).complete
    patched.F = 0.5
    with pytest.raises(InputError, match="source of P"):
        run(settings, "out", resume=True)


def test_each_plugin_gets_the_package_beside_it_and_resume_watches_that(run):
    for version, factor in ("v1", 1), ("v2", 0.5):
        write(f"{version}/p.py", SCALED.format(head="from tools.knob import F"))
        write(f"{version}/tools/knob.py", f"F = {factor}")
    settings = {"schedulers": ["v1/p.py:P", "v2/p.py:P"], "drops": 2}
    assert power_shares(run(settings, "out")) == [1, 0.5]
    write("v2/tools/knob.py", "F = 0.25")
    with pytest.raises(InputError, match="source of v2"):
        run(settings, "out", resume=True)
    assert power_shares(run(settings)) == [1, 0.25]


def test_a_path_option_is_relative_to_the_scenario_and_hashed():
    init = "\n        def __init__(self, table: Path):\n            table.read_text()\n"
    write("sub/p.py", "\n    from pathlib import Path" + GREEDY + init), write("sub/t.txt", "")
    path = write(
        "sub/s.toml",
        'slots = 2\nschedulers = ["a"]\nscheduler.a = {use = "p.py:Greedy", table = "t.txt"}',
    )
    assert list(netsim.run(path, "out").manifest["inputs_sha256"]) == ["t.txt"]


def test_path_options_with_one_file_name_are_hashed_apart(run):
    init = "\n        def __init__(self, table: Path): ...\n"
    write("p.py", "\n    from pathlib import Path" + GREEDY + init)
    files = [str(write(f"{folder}/t.txt", folder)) for folder in "ab"]
    settings = {"schedulers": ["a"], "scheduler.a.use": "p.py:Greedy"}
    results = run(settings | {"sweep.scheduler.a.table": files})
    assert sorted(results.manifest["inputs_sha256"]) == files


def test_a_misspelt_option_is_named_though_the_class_passes_options_on(run):
    class Base(netsim.Scheduler):
        def __init__(self, depth=1):
            self.depth = depth

        def schedule(self, slot): ...

    class Mine(Base):
        def __init__(self, **options):
            super().__init__(**options)

    with pytest.raises(
        netsim.InputError, match=r"dept is not an option of Mine\. Did you mean depth"
    ):
        run({"schedulers": [Mine], "scheduler.Mine.dept": 2})
