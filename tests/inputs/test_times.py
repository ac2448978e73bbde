"""Times as loggers and spreadsheets write them, in tracks and in packet traces alike."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from netsim import NetsimWarning
from tests.inputs.readers import trace
from tests.inputs.test_tracks import tracks

pytestmark = pytest.mark.filterwarnings("error::netsim.NetsimWarning")
STEPS_S = [0, 2, 4, 6, 8]


def of_trace(cells, heading="time", **keys):
    rows = "".join(f"{cell};1\n" for cell in cells)
    return np.array(trace(f"{heading};size\n{rows}", **keys)[0]) / 1e9


def of_track(cells, heading="time", **keys):
    """Each row is a user of its own, so the users' first times are those of the rows."""
    rows = "".join(f"{cell};{n};200;0\n" for n, cell in enumerate(cells))
    return tracks(f"{heading};user;x;y\n{rows}", **keys).span_s[0]


both = pytest.mark.parametrize("read", [of_trace, of_track])


def stamps(form, start=datetime(2027, 5, 17, 8, 59, 55)):
    return [(start + timedelta(seconds=s)).strftime(form) for s in STEPS_S]


def days(first, digits=10):
    return [f"{first + s / 86_400:.{digits}f}" for s in STEPS_S]


@both
@pytest.mark.parametrize(
    "form",
    [
        "%Y.%m.%d_%H.%M.%S",
        "%Y-%m-%d_%H-%M-%S",
        "%d.%m.%Y %H.%M.%S.250",
        "%Y%m%d_%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y:%m:%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.5+02:00",
    ],
)
def test_the_stamps_of_loggers_are_read_across_midnight(read, form):
    assert read(stamps(form, datetime(2027, 5, 17, 23, 59, 55))).tolist() == STEPS_S


@both
def test_sumos_clock_goes_on_past_the_first_day(read):
    cells = ["23:59:58", "24:00:00", "1:00:00:02", "2:00:00:02.50"]
    assert read(cells).tolist() == [0, 2, 4, 86_404.5]


@both
@pytest.mark.parametrize(
    ("cells", "unit"),
    [
        (days(46_524.375), "days"),
        ([cell.replace(".", ",") for cell in days(46_524.99994212963)], "days"),
        (stamps("%H%M%S"), "hhmmss"),
        ([int(cell) for cell in stamps("%H%M%S")], "hhmmss"),
        (stamps("%H%M%S", datetime(2027, 5, 17, 0, 0, 55)), "hhmmss"),
        (stamps("%H%M%S.50"), "hhmmss"),
    ],
)
def test_plain_days_and_hhmmss_are_read_as_such_with_a_warning(read, cells, unit):
    with pytest.warns(NetsimWarning, match=f'read as {unit}.*time_unit = "{unit}"'):
        assert read(cells).tolist() == STEPS_S
    assert read(cells, time_unit=unit).tolist() == STEPS_S


@both
@pytest.mark.parametrize(
    ("cells", "unit", "span_s"),
    [
        (days(46_524.375, digits=5), "days", 8),
        (days(0.375), "days", 8),
        ([46_524.25, 46_524.5], "days", 21_600),
        ([101_500.5, 101_700.5, 102_230.5], "hhmmss", 450),
        ([50.5, 55.5, 100.5, 105.5], "hhmmss", 15),
    ],
)
def test_doubtful_numbers_stay_seconds_with_a_warning(read, cells, unit, span_s):
    seconds = [float(cell) - float(cells[0]) for cell in cells]
    keys = {"decimal": "."}
    with pytest.warns(NetsimWarning, match=f"looks like {unit}, and is read as seconds"):
        np.testing.assert_allclose(read(cells, **keys), seconds, atol=1e-9)
    np.testing.assert_allclose(read(cells, time_unit="s", **keys), seconds, atol=1e-9)
    assert read(cells, time_unit=unit, **keys)[-1] == pytest.approx(span_s, abs=0.5)


@both
def test_a_heading_that_names_hhmmss_settles_a_doubt(read):
    with pytest.warns(NetsimWarning, match="is read as hhmmss"):
        assert read([95_959, 100_000], "time_hhmmss").tolist() == [0, 1]


@both
def test_hhmmss_goes_on_past_midnight(read):
    cells = stamps("%H%M%S.0", datetime(2027, 5, 17, 23, 59, 55))
    with pytest.warns(NetsimWarning, match="looks like hhmmss"):
        assert read(cells).tolist() == STEPS_S
    dated = stamps("%Y-%m-%d;%H%M%S", datetime(2027, 5, 17, 23, 59, 55))
    assert read(dated, "date;time", time_unit="hhmmss").tolist() == STEPS_S


@both
@pytest.mark.parametrize("start_s", [0, 0.25, 36_000, 46_524, 100_000, 1.8e9])
@pytest.mark.parametrize("digits", [2, 6, 9])
def test_ordinary_seconds_are_read_without_a_word(read, start_s, digits):
    times_s = (start_s + np.random.default_rng(0).exponential(1, 200).cumsum()).round(digits)
    np.testing.assert_allclose(read(times_s), times_s - times_s[0], atol=1e-5)


@both
def test_a_date_and_time_need_no_leading_zeros(read):
    assert read(["2027-5-7 9:4:59", "2027-5-7 9:5:1"]).tolist() == [0, 2]
