"""Time the package against its peers, with one BLAS thread, and print the tables."""

import argparse
import os
import sys
import time
import warnings

from tests.benchmarks.case import collect, run_footprint, run_race, run_scaling
from tests.pages import hardware, markdown_table, write_section

MOST_GROWTH = 15
MOST_GIGABYTES = 4
MOST_TIMES_FRAME = 5


def _time(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _ratio(value, met):
    return f"{value:.1f}" if met else f"**{value:.1f}**"


def race_row(race, clock):
    ours, peer, ratio = run_race(race, clock)
    met = ratio >= race.target
    return [race.work, race.peer, _time(ours), _time(peer), _ratio(ratio, met), f"{race.target:g}"]


def scaling_row(scaling, clock):
    small, large = run_scaling(scaling, clock)
    growth = [_ratio(b / a, b / a <= MOST_GROWTH) for a, b in zip(small, large)]
    sizes = " to ".join(f"{size:,}" for size in scaling.sizes)
    return [scaling.work, sizes, _time(large[0]), growth[0], f"{large[1] / 1e6:.0f} MB", growth[1]]


def footprint_row(footprint, clock):
    seconds, peak, file, frame = run_footprint(footprint)
    memory = _ratio(peak / 1e9, peak / 1e9 <= MOST_GIGABYTES)
    size = _ratio(file / frame, file / frame <= MOST_TIMES_FRAME)
    return [footprint.work, _time(seconds), f"{memory} GB", f"{file / 1e6:.0f} MB", size]


TABLES = {
    "FOOTPRINTS": (footprint_row, ["Work", "Time", "Peak memory", "File", "Times the frame"]),
    "RACES": (race_row, ["Work", "Peer", "Ours", "Peer's", "Times faster", "Target"]),
    "SCALING": (scaling_row, ["Work", "Rows", "Time", "Growth", "Peak memory", "Growth"]),
}


def main():
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    cases = {kind: collect(kind) for kind in TABLES}
    names = [case.name for found in cases.values() for case in found]
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(names)}")
    if options.write and options.names:
        parser.error("--write replaces whole tables, so it needs all the benchmarks")
    clock = (
        (lambda: time.process_time() + sum(os.times()[2:4])) if options.cpu else time.perf_counter
    )
    warnings.simplefilter("ignore")
    for kind, (row, head) in TABLES.items():
        rows = []
        for case in cases[kind]:
            if not options.names or case.name in options.names:
                try:
                    rows.append(row(case, clock))
                except ModuleNotFoundError as error:
                    cause = f"{case.name} needs {error.name}: pip install '.[test,bench]'"
                    if options.write:
                        parser.error(cause)
                    print(f"Skipped: {cause}", file=sys.stderr)
                    continue
                print(case.name, rows[-1][2:], file=sys.stderr, flush=True)
        print(markdown_table(head, rows), end="\n\n", flush=True)
        if options.write:
            write_section("benchmarks.md", kind.lower(), "\n" + markdown_table(head, rows))
            write_section("benchmarks.md", "hardware", f"Measured on {hardware()}.")


if __name__ == "__main__":
    main()
