import numpy as np
import pytest
from scipy import special, stats

from netsim import Allocation
from netsim.radio.fading import DopplerFading
from tests.support import recorder


def seen(run, settings):
    outcomes = []
    run({"schedulers": [recorder(outcomes)], **settings})
    return outcomes


def fading(outcomes):
    return np.array([outcome.slot.gain / outcome.slot.mean_gain for outcome in outcomes])


def correlation(power, lag):
    centred = power - power.mean()
    return (centred[lag:] * centred[: len(power) - lag]).mean() / centred.var()


@pytest.mark.parametrize(("kind", "lag_one"), [("static", 1), ("iid", 0), ("doppler", 1)])
def test_fading_is_rayleigh_with_unit_power(run, kind, lag_one):
    power = fading(seen(run, {"channel.fading": kind, "users.per_cell": 200, "slots": 4}))
    assert stats.kstest(power[-1].ravel(), "expon").statistic < 0.02
    assert correlation(power, 1) == pytest.approx(lag_one, abs=0.02)


def test_doppler_fading_has_jakes_autocorrelation(run):
    power = fading(
        seen(
            run,
            {
                "channel": {"fading": "doppler", "speed_kmh": 30},
                "radio.carrier_ghz": 3.5,
                "slot_ms": 0.5,
                "slots": 1500,
            },
        )
    )
    doppler_hz, lags = 30 / 3.6 * 3.5e9 / 299_792_458, np.arange(60)
    # For a complex Gaussian gain, the power's correlation is the square of the gain's.
    expected = special.j0(2 * np.pi * doppler_hz * lags * 0.5e-3) ** 2
    np.testing.assert_allclose([correlation(power, lag) for lag in lags], expected, atol=0.05)


@pytest.mark.parametrize("cycles_per_slot", [0, 1e-5, 0.3])
def test_doppler_fading_does_not_drift(cycles_per_slot):
    model = DopplerFading((1, 8, 1), np.random.default_rng(0), cycles_per_slot)
    x, v, minus_k = model._state.reshape(-1, 3, 8).transpose(1, 0, 2)
    # An undamped oscillator conserves this.
    before = v**2 - minus_k * x * (x - v)
    for _ in range(20):
        model.make(50_000)
    np.testing.assert_allclose(v**2 - minus_k * x * (x - v), before, rtol=1e-8)


def test_the_scheduler_sees_old_gains_while_rates_come_from_the_true_ones(run):
    true = seen(run, {"channel.fading": "iid"})
    late = seen(run, {"channel.fading": "iid", "channel.csi_delay_slots": 3})
    for index, outcome in enumerate(late):
        np.testing.assert_array_equal(outcome.slot.gain, true[max(index - 3, 0)].slot.gain)
        np.testing.assert_allclose(outcome.sinr, true[index].slot.sinr(_allocation(outcome)))


def _allocation(outcome):
    return Allocation(outcome.user, outcome.power_w)


def test_noisy_knowledge_has_the_stated_error(run):
    error_db = 10 * np.log10(fading(seen(run, {"channel": {"fading": "none", "csi_error_db": 2}})))
    assert (error_db.mean(), error_db.std()) == pytest.approx((0, 2), abs=0.05)


def test_subbands_fade_independently_and_share_power_and_noise(run):
    whole, parts = seen(run, {"slots": 1})[0].slot, seen(run, {"slots": 1, "radio.subbands": 4})
    assert abs(np.corrcoef(fading(parts).reshape(4, -1)) - np.eye(4)).max() < 0.15
    assert [outcome.slot.subband for outcome in parts] == [0, 1, 2, 3]
    part = parts[0].slot
    assert (part.noise_w, part.max_power_w[0], part.bandwidth_mhz) == (
        whole.noise_w / 4,
        whole.max_power_w[0] / 4,
        2.5,
    )


def test_without_fading_subbands_change_no_throughput(run):
    results = run({"channel.fading": "none", "sweep.radio.subbands": [1, 4]})
    one, four = (users["throughput_mbps"].to_numpy() for _, users in results.users.groupby("point"))
    np.testing.assert_allclose(one, four, atol=1e-6)
