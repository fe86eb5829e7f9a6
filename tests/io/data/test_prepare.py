import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flowsheet.core.errors import InputError
from flowsheet.io.data import read_data
from flowsheet.io.data.prepare import average, estimate_noise, frozen, moving_average, moving_rows


def minutes(values, start="2026-03-11 06:20", zone=None):
    values = np.asarray(values, float).reshape(len(values), -1)
    index = pd.date_range(start, periods=len(values), freq="min", tz=zone)
    return read_data(pd.DataFrame(values, index, list("abcdefghij")[: values.shape[1]]))


def test_averages_agree_with_resampling():
    values = np.random.default_rng(0).normal(size=(200, 2))
    values[::7, 0] = np.nan
    data = minutes(values)
    expected = pd.DataFrame(values, data.labels).resample("1h").mean()
    hourly = average(data, "1h")
    assert_allclose(hourly.values, expected)
    assert list(hourly.labels) == list(expected.index)
    assert list(hourly.lines) == [1, 41, 101, 161]


def test_averages_over_rows_and_over_numbers():
    data = read_data({"time [min]": [0, 20, 40, 60, 80], "a": [1, 2, 3, 4, 5]})
    assert list(average(data, "2 rows").column("a")) == [1.5, 3.5, 5]
    assert (list(average(data, "1h").labels), list(average(data, "1h").column("a"))) == ([0, 60], [2, 4.5])


def test_the_hour_that_comes_twice_is_averaged_twice():
    data = minutes(np.repeat([1, 2, 3, 4], 60), "2026-10-25 01:00", "Europe/Berlin")
    assert list(average(data, "1h").column("a")) == [1, 2, 3, 4]


@pytest.mark.parametrize("period", ["0", "-1h", "2.5", "1 kg", "1m", "often"])
def test_a_period_is_a_time_or_a_count(period):
    with pytest.raises(InputError, match="not a period"):
        average(minutes([1, 2]), period)


def test_a_period_needs_times_with_a_unit():
    with pytest.raises(InputError, match="no unit of time"):
        average(read_data({"time": [0, 1], "a": [1, 2]}), "1h")


@pytest.mark.parametrize("window", [2, "2 min"])
def test_moving_average(window):
    assert_array_equal(moving_average(minutes([1, 3, np.nan, 7, 9]), window).column("a"), [1, 2, 3, 7, 8])


def test_a_steady_plant_is_marked_at_the_stated_rate():
    data = minutes(np.random.default_rng(1).normal(100, 1, (40_000, 5)))
    assert moving_rows(data).mean() == pytest.approx(0.05, abs=0.01)
    assert moving_rows(data, sigmas=np.ones(5)).mean() < 0.005


def test_a_ramp_is_marked_unless_it_is_within_the_meters_sigma():
    level = np.interp(np.arange(600), [250, 350], [0, 50])
    data = minutes(level + np.random.default_rng(2).normal(size=600))
    moving = moving_rows(data, "30 min", sigmas=np.array([1.5]))
    assert moving[255:345].all() and not moving[:230].any() and not moving[370:].any()
    assert not moving_rows(data, sigmas=np.array([20.0])).any()


def test_frozen_runs_are_told_from_rounding_held_samples_and_closed_lines():
    noise = np.random.default_rng(3).normal(50, 1, 2000)
    stuck = noise.copy()
    stuck[500:540], stuck[520] = stuck[500], np.nan
    columns = [stuck, np.round(noise / 3), np.repeat(noise[:20], 100), np.zeros(2000), np.ones(2000)]
    assert frozen(minutes(np.transpose(columns))) == {"a": [(500, 540)], "e": [(0, 2000)]}


def test_noise_is_found_under_drift_steps_spikes_and_gaps():
    chance = np.random.default_rng(4)
    values = chance.multivariate_normal([0, 0], [[4, 0.6], [0.6, 0.25]], 20_000)
    values += 30 * np.sin(np.arange(20_000) / 2000)[:, None] + 50 * (np.arange(20_000) // 3000)[:, None]
    values[::200, 0], values[::31, 1], values[5000:9000, 0] = 999, np.nan, 7
    sigmas, correlation = estimate_noise(minutes(values))
    assert_allclose(sigmas, [2, 0.5], rtol=0.02)
    assert_allclose(correlation, [[1, 0.6], [0.6, 1]], atol=0.02)
