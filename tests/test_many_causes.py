"""An identifier passed as the cause is refused before it has taken the memory."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

import icnpmle as ic

N = 20_000


def with_causes(data, count):
    cause = np.isfinite(data.right) * (1 + np.arange(len(data)) % count)
    return ic.IntervalData(data.left, data.right, entry=data.entry, cause=cause)


@pytest.mark.parametrize("use", ["entry", "masked", "icm", "confint"])
def test_an_identifier_is_refused_by_name_in_little_memory(use):
    data = with_causes((ic.simulate.truncated if use == "entry" else ic.simulate.visits)(N, rng=1), N)
    if use == "masked":
        data = ic.IntervalData(data.left, data.right, cause=np.where(np.arange(N) % 9, data.cause, None))
    call = partial(ic.fit_competing_risks, data, "icm" if use == "icm" else "auto", masked=True)
    if use == "confint":
        fit = call()
        call = partial(fit.confint, 1, fit.causes[0])
    tracemalloc.start()
    try:
        with pytest.raises(ic.DataError, match=r"`cause` has 1\d,\d+ different values.*identifier"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_many_causes_in_a_small_table_still_fit():
    time = 1.0 + np.arange(3000) % 7
    data = ic.IntervalData(time, time, entry=time // 3, cause=1 + np.arange(3000) % 300)
    fit = ic.fit_competing_risks(data)
    assert len(fit.causes) == 300 and fit.sf(3) == pytest.approx(ic.fit_npmle(data).sf(3))
