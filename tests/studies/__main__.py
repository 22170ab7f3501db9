"""Run the calibration studies and print their tables."""

import argparse
import os
import sys

from tests.pages import hardware, write_section


def main():
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from tests.studies.study import all_studies, report, run_cell

    studies = all_studies()
    parser = argparse.ArgumentParser(prog="python -m tests.studies", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(studies)}")
    parser.add_argument("--draws", type=int, help="draws per row, in place of the study's own")
    parser.add_argument("--n-jobs", type=int, default=1, help="workers; -1 uses all cores")
    parser.add_argument("--write", action="store_true", help="update docs/calibration")
    options = parser.parse_args()
    if unknown := set(options.names) - set(studies):
        parser.error(f"no study is named {', '.join(unknown)}; choose from {', '.join(studies)}")
    for name in options.names or studies:
        study = studies[name]
        draws, results = options.draws or study.draws, []
        for cell in study.cells:
            results.append(run_cell(study, cell, draws, options.n_jobs, sys.stderr.isatty()))
            figures = {measure: round(float(mean), 3) for measure, (mean, _) in results[-1].items()}
            print(name, cell, figures, file=sys.stderr, flush=True)
        text = report(study, results, draws)
        print(text, end="\n\n", flush=True)
        if options.write:
            write_section(study.page, name, text)
            write_section("calibration.md", "hardware", f"Measured on {hardware()}.")


if __name__ == "__main__":
    main()
