"""Quiet work and cached values do not reach into other threads."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from qtoeplitz import AccuracyWarning
from qtoeplitz._base import Frozen, cached_property
from qtoeplitz._errors import quietly, warn, warn_inaccurate


def test_quiet_work_collects_only_its_own_accuracy_warnings():
    filters = list(warnings.filters)
    with ThreadPoolExecutor(1) as pool, quietly() as outer:
        with quietly() as inner:
            warn_inaccurate("a value", 0.5, 1e-9, "raise tol")
        warn("another", error=0.25)
        assert warnings.filters == filters
        with pytest.warns(AccuracyWarning, match="elsewhere"):
            pool.submit(warn, "elsewhere").result()
        with pytest.warns(UserWarning, match="slip"):
            warn("a slip", UserWarning)
    assert [warning.error for warning in inner + outer] == [0.5, 0.25]
    with pytest.warns(AccuracyWarning):
        warn("afterwards")


def test_two_threads_can_be_inside_a_cached_property_and_get_one_value():
    both = threading.Barrier(2, timeout=60)

    @dataclass(frozen=True)
    class Holder:
        @cached_property
        def value(self):
            return [both.wait()]

    holder = Holder()
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: holder.value, range(2))
    assert first is second is holder.value


class Cached(Frozen):
    def __init__(self):
        self.first, self.second = Meddler(self), 2

    @cached_property
    def value(self):
        return 3


class Meddler:
    """Asks for a cached value in the middle of a pickle, as another thread could."""

    def __init__(self, owner):
        self.owner = owner

    def __reduce__(self):
        return int, (self.owner.value,)


def test_a_value_may_be_cached_while_its_owner_is_pickled():
    assert vars(pickle.loads(pickle.dumps(Cached()))) == {"first": 3, "second": 2}
