"""`decision_us` on clocks that move only when a test says so."""

import gc
import math
import pickle
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.compiler_lock import global_compiler_lock

import netsim
from netsim.compiled import Kernel, interruptions
from netsim.distributed.view import ViewMaker
from netsim.engine import scheduling, stopwatch
from netsim.engine.engine import Engine

NOW = SimpleNamespace(wall_s=0.0, cpu_s=0.0)


def spend(cpu_us=0, away_us=0):
    NOW.cpu_s += cpu_us / 1e6
    NOW.wall_s += (cpu_us + away_us) / 1e6


@pytest.fixture(autouse=True)
def fake_clocks(monkeypatch):
    """The engine's step takes 7 us, and at times loses its core for long."""
    step = Engine.step

    def slow_step(engine, allocation):
        spend(7, away_us=4000 * (engine.index % 5 == 2))
        return step(engine, allocation)

    for module in interruptions, scheduling, stopwatch:
        monkeypatch.setattr(module, "perf_counter", lambda: NOW.wall_s)
    monkeypatch.setattr(stopwatch, "_cpu_s", lambda: NOW.cpu_s)
    monkeypatch.setattr(Engine, "step", slow_step)
    monkeypatch.setattr("netsim.compiled.time", SimpleNamespace(perf_counter=lambda: NOW.wall_s))
    monkeypatch.setattr(Kernel, "loading_s", 0.0)


class Uneven(netsim.Scheduler):
    def start_drop(self, slot):
        spend(640)

    def schedule(self, slot):
        spend(6400 if slot.index % 64 == 0 else 0, away_us=900 * (slot.index % 3 == 0))
        spend(5)
        return slot.full_power([-1] * slot.cells)

    def observe(self, outcome):
        spend(2)


class Deaf(Uneven):
    observe = netsim.Scheduler.observe


class ByBand(netsim.Scheduler):
    def schedule_band(self, slots):
        spend(30)
        return [slot.full_power([-1] * slot.cells) for slot in slots]


class Compiling(netsim.Scheduler):
    """In its first slot it compiles, in both ways, and meets a collection and some cold code."""

    def schedule(self, slot):
        if slot.index == slot.drop == 0:
            with global_compiler_lock, global_compiler_lock:
                spend(1e6, away_us=1e6)
            Kernel.loading_s += 0.3
            spend(3e5)
            for phase in "start", "stop":
                for callback in gc.callbacks:
                    if callback.__module__ == interruptions.__name__:
                        callback(phase, {"generation": 2})
                spend(2e5 * (phase == "start"))
            spend(3000)
        spend(100)
        return slot.full_power([-1] * slot.cells)


def timed(run, cls, settings, *out, **options):
    own = {"schedulers": ["own"], "scheduler.own.use": cls}
    return run(own | settings, *out, **options).decision_times["decision_us"].tolist()


def test_rare_work_counts_in_full_and_neither_sleep_nor_the_engine_does(run):
    assert timed(run, Uneven, {"slots": 128}) == pytest.approx([(640 + 2 * 6400) / 128 + 5 + 2])
    assert timed(run, Deaf, {"slots": 128}) == pytest.approx([(640 + 2 * 6400) / 128 + 5])
    assert timed(run, Uneven, {"slots": 1, "drops": 40}) == pytest.approx([640 + 6400 + 7] * 40)


def test_a_slot_is_an_uplink_slot_with_all_its_subbands(run):
    settings = {"slots": 20, "mac.tdd_pattern": "DDSU", "radio.subbands": 3}
    assert timed(run, ByBand, settings) == pytest.approx([30])
    assert timed(run, Uneven, settings) == pytest.approx([640 / 5 + 3 * (5 + 2)])


class InCells(netsim.CellScheduler):
    def schedule(self, view):
        spend(11)
        return -1, 0.0


def test_cells_add_up_without_the_making_of_their_views(run, monkeypatch):
    views = ViewMaker.views
    monkeypatch.setattr(ViewMaker, "views", lambda *given: spend(300) or views(*given))
    timed(run, InCells, {"slots": 3}, "out")
    assert timed(run, InCells, {"slots": 9}, "out", resume=True) == pytest.approx([7 * 11])


def test_an_extended_drop_has_the_time_of_all_its_slots(run):
    timed(run, Uneven, {"slots": 10}, "out")
    found = timed(run, Uneven, {"slots": 40}, "out", resume=True)
    assert found == pytest.approx([(640 + 6400) / 40 + 5 + 2])


def test_compiling_does_not_count(run):
    assert timed(run, Compiling, {"slots": 10, "drops": 2}) == pytest.approx([100, 100])
    found = timed(run, Compiling, {"slots": 1, "drops": 2})
    assert found == pytest.approx([math.nan, 100], nan_ok=True)


def test_numba_within_a_kernels_loading_is_taken_off_once(monkeypatch):
    def entry_point(function):
        with global_compiler_lock:
            spend(2e6)
        return function

    for way in "fast", "public":
        monkeypatch.setattr(f"netsim.compiled.{way}.entry_point", entry_point)
    monkeypatch.setattr("netsim.compiled.cache.CHECKED", False)
    watch = stopwatch.Stopwatch()
    watch.call(lambda cpu_us: Kernel(spend).run(cpu_us), 1e5)
    assert watch.total_s == pytest.approx(0.1)


SPELL = st.tuples(st.sampled_from([0, 3, 39, 41, 5000]), st.sampled_from([0, 0, 50, 10_000]))


@given(st.lists(st.tuples(SPELL, SPELL, st.booleans()), max_size=12))
def test_the_total_is_the_cpu_time_within_the_calls(turns):
    watch = stopwatch.Stopwatch()
    for between, within, moves in turns:
        spend(*between)
        if moves:  # to a process with other clocks
            watch, NOW.wall_s, NOW.cpu_s = pickle.loads(pickle.dumps(watch)), 1.0, 9.0
        watch.call(lambda spell: spend(*spell), within)
    assert 1e6 * watch.total_s == pytest.approx(sum(w[0] for _, w, _ in turns), abs=1e-3)
