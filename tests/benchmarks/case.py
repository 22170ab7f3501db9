"""Benchmarks: how one is declared and measured."""

import importlib
import multiprocessing
import pkgutil
import statistics
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Race:
    """`setup()` builds the data and returns two callables, ours and the peer's.

    `target` is the least acceptable ratio of the peer's time to ours.
    """

    name: str
    work: str
    peer: str
    target: float
    setup: Callable
    rounds: int = 5


@dataclass(frozen=True)
class Scaling:
    """`setup(n)` builds n rows of data and returns the callable to measure."""

    name: str
    work: str
    setup: Callable
    sizes: tuple = (10_000, 100_000)


@dataclass(frozen=True)
class Footprint:
    """`fit()` builds a large frame and fits it, and returns both."""

    name: str
    work: str
    fit: Callable


def collect(attribute):
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [m.name for m in modules if not m.name.startswith(("_", "test_"))]
    found = (getattr(importlib.import_module(f"{__package__}.{n}"), attribute, ()) for n in names)
    return [case for cases in found for case in cases]


def seconds(work, clock=time.perf_counter):
    """The time of one call; short calls are repeated for a fifth of a second."""
    start, calls = clock(), 0
    while not calls or clock() - start < 0.2:
        work()
        calls += 1
    return (clock() - start) / calls


def run_race(race, clock=time.perf_counter):
    """Median times of ours and the peer's, and the median of their ratios, taken in turns."""
    ours, peer = race.setup()
    ours()
    pairs = [(seconds(ours, clock), seconds(peer, clock)) for _ in range(race.rounds)]
    return [statistics.median(x) for x in (*zip(*pairs), [theirs / own for own, theirs in pairs])]


def run_scaling(scaling, clock=time.perf_counter):
    """The median time and the peak of allocated memory, in bytes, at each size."""
    measured = []
    for size in scaling.sizes:
        work = scaling.setup(size)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        measured.append((statistics.median(seconds(work, clock) for _ in range(3)), peak))
    return measured


def run_footprint(footprint):
    """Fit, take robust bands and save, in a new process.

    Returns its CPU time, the most memory that it held, and the sizes of the file and of the frame.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        return worker.submit(_measure, footprint.fit).result()


def _measure(work):
    import resource

    warnings.simplefilter("ignore")
    start = time.process_time()
    data, fit = work()
    fit.robust_band(progress=False)
    with tempfile.TemporaryFile() as file:
        fit.save(file)
        size = file.tell()
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return time.process_time() - start, peak, size, data.memory_usage(deep=True).sum()
