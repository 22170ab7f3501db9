"""Every study's short version."""

import pytest

from tests.studies.study import all_studies, run_cell

STUDIES = all_studies()
CASES = [
    pytest.param(study, quick, id=f"{name}-{number}")
    for name, study in STUDIES.items()
    for number, quick in enumerate(study.quick)
]


def test_every_study_has_a_quick_version():
    assert [name for name, study in STUDIES.items() if not study.quick] == []


@pytest.mark.parametrize(("study", "quick"), CASES)
def test_quick(study, quick):
    figures = run_cell(study, quick.cell, quick.draws)
    assert quick.bounds
    for measure, (low, high) in quick.bounds.items():
        assert low <= figures[measure][0] <= high, (measure, figures[measure])
