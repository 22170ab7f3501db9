"""The runner gives the same figures wherever it runs."""

import pytest
from joblib import parallel_config

from tests.studies.study import Study, all_studies, report, run_cell


def test_a_dask_cluster_gives_the_serial_numbers():
    distributed = pytest.importorskip("distributed")
    study = all_studies()["score"]
    serial = run_cell(study, study.cells[0], 50)
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(**options, dashboard_address=None) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
        parallel_config("dask"),
    ):
        remote = run_cell(study, study.cells[0], 50, n_jobs=-1)
    assert stream.data
    assert remote == serial


def test_figures_errors_and_misses():
    def draw(rng, scale):
        x = scale * rng.normal()
        return {"size": abs(x) > 1.96, "RMSE": x**2}

    study = Study("toy", "Toy", "", draw, [{"scale": 2}], [], target=lambda *_: (1, 3))
    figures = run_cell(study, study.cells[0], 2500)
    assert figures["size"] == pytest.approx((0.327, (0.327 * 0.673 / 2500) ** 0.5), rel=0.1)
    assert figures["RMSE"] == pytest.approx((2, 2 / (2 * 2500) ** 0.5), rel=0.1)
    assert f"| 2 | **{figures['size'][0]:.3f}** (0.009) | {figures['RMSE'][0]:.3f} (" in report(
        study, [figures], 2500
    )
