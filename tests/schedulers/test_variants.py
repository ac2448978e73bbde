"""Users' own coefficients in `FractionalProgramming`."""

import warnings

import numpy as np
import pytest
from netsim_schedulers import FractionalProgramming, fractional
from netsim_schedulers.common import iterative
from netsim_schedulers.fp import Fp
from netsim_schedulers.sefp import Sefp
from netsim_schedulers.sefp_plus import SefpPlus
from netsim_schedulers.wmmse import Wmmse

import netsim
from tests.support import EVERYTHING, PAPER

FEATURES = {
    "one antenna": {},
    "antennas": {"layout.antennas": 2, "users.antennas": 2},
    "a budget": {"users.power_limit": "total", "radio.subbands": 3},
    "both": {"users.power_limit": "total", "radio.subbands": 2, "layout.antennas": 2},
}


def fp_coefficients(self, weight, wanted, interference):
    sinr = wanted / interference
    price = weight * sinr / (wanted + interference)
    return (1 + sinr) * price, price, price, np.log1p(sinr) - sinr


class OwnFp(FractionalProgramming):
    coefficients = fp_coefficients


def rates(scheduler, features, drop=0):
    band = netsim.Simulation(features | {"weights.kind": "random"}, drop=drop).band
    answers = zip(band, scheduler.schedule_band(band), strict=True)
    return sum(slot.carried_bits(allocation) for slot, allocation in answers) / 1e3


@pytest.mark.parametrize("features", FEATURES.values(), ids=FEATURES)
@pytest.mark.parametrize("cls", [Sefp, Fp])
@pytest.mark.parametrize("hops", [None, 1])
def test_kernels_agree_with_the_numpy_form_under_every_feature(cls, features, hops):
    features = features | {"layout.rings": 2, "users.per_cell": 4}
    for drop in range(2):
        found, expected = (rates(cls(12, None, hops, c), features, drop) for c in (True, False))
        np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("features", FEATURES.values(), ids=FEATURES)
def test_fps_coefficients_give_fp_however_they_are_put_in(features, monkeypatch):
    class Derived(Sefp):
        coefficients = fp_coefficients

    expected, on_instance, built_before = rates(Fp(8), features), Sefp(8, None), Sefp(8, None)
    assert np.abs(rates(Sefp(8, None), features) - expected).max() > 0.1
    on_instance.coefficients = OwnFp().coefficients
    found = [rates(scheduler, features) for scheduler in (OwnFp(8), Derived(8, None), on_instance)]
    monkeypatch.setattr(Sefp, "coefficients", fp_coefficients)
    found += [rates(scheduler, features) for scheduler in (built_before, Sefp(8, None))]
    np.testing.assert_allclose(found, [expected] * 5, atol=1e-3)


def test_the_papers_schedulers_have_their_own_kernels_until_they_are_edited(monkeypatch):
    assert Sefp()._translated().is_built_in and Fp()._translated().is_built_in
    stated, built_before = Sefp.coefficients, Sefp(8, None)
    rates(built_before, {})
    monkeypatch.setattr(stated, "__code__", fp_coefficients.__code__)  # as IPython's autoreload
    np.testing.assert_allclose(rates(built_before, {}), rates(Fp(8), {}), atol=1e-6)
    with pytest.warns(netsim.NetsimWarning, match="keeps the paper's"):
        SefpPlus()


@pytest.mark.parametrize("features", FEATURES.values(), ids=FEATURES)
@pytest.mark.parametrize("base", [OwnFp, Wmmse, SefpPlus])
def test_a_forgotten_call_of_the_base_class_is_named(base, features):
    cls = type("Mine", (base,), {"__init__": lambda self: None})
    with pytest.raises(netsim.InputError, match=r"Mine.__init__ must call super\(\).__init__"):
        rates(cls(), features)


def test_an_edit_of_the_iteration_that_the_kernel_passes_over_gets_a_warning(run, monkeypatch):
    def dearer(*arguments):
        found = terms(*arguments)
        return found._replace(d=1.01 * found.d)

    iterative._COMPARED.clear()
    with warnings.catch_warnings(action="error"):
        run({"schedulers": PAPER, "slots": 1})
    iterative._COMPARED.clear()
    terms = fractional.terms
    monkeypatch.setattr(fractional, "terms", dearer)
    with pytest.warns(netsim.NetsimWarning, match="set compiled = false"):
        run({"slots": 1})


def test_a_misspelt_method_is_named():
    with pytest.raises(netsim.InputError, match=r"lacks the method coefficients\(self, weight"):
        netsim.check_scheduler(type("Misspelt", (FractionalProgramming,), {}))


@pytest.mark.parametrize("base", [Wmmse, SefpPlus])
def test_coefficients_that_a_base_class_never_calls_get_a_warning(base):
    with pytest.warns(netsim.NetsimWarning, match="FractionalProgramming"):
        type("Mine", (base,), {"coefficients": fp_coefficients})


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((1, 1, 1), "returned 3 values"),
        ((1, np.nan, 1, 0), "cell 0 the penalty nan"),
        ((-1, 1, 1, 0), "the reward -1"),
        ((1, 1, -2, 0), "the price -2"),
    ],
)
def test_bad_coefficients_are_refused(answer, words):
    cls = type("Bad", (FractionalProgramming,), {"coefficients": lambda self, *levels: answer})
    with pytest.raises(netsim.SchedulerError, match=words):
        rates(cls(), {})


def test_a_variant_runs_with_every_feature_and_passes_the_check(run, quiet):
    class Short(OwnFp):
        def __init__(self):
            super().__init__(max_iterations=3)

    settings = EVERYTHING | {"users.power_limit": "total", "scheduler.fp.max_iterations": 3}
    results = run(settings | {"schedulers": ["fp", Short], "slots": 45})
    compiled, own = results.summary["sum_rate_mbps"]
    assert own == pytest.approx(compiled, rel=1e-6)
    assert not any(netsim.check_scheduler(Short).faults.values())
