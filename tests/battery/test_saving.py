"""Saving, loading and removing data."""

import inspect
import io
import pickle
import subprocess
import sys
from datetime import tzinfo
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose
from statsmodels.iolib.smpickle import load_pickle

import sm_causal as smc
from sm_causal.core.storage._files import write
from sm_causal.core.storage._portable import PortablePickler
from tests.battery.cases import ALL, IV, ORDERED, ROWS, SCORES, clean_frame, each

LOADER = """
import pathlib, pickle, sys
for path in sorted(pathlib.Path(sys.argv[1]).glob("*.pickle")):
    text = pickle.loads(path.read_bytes()).summary().as_text()
    path.with_suffix(".txt").write_text(text, encoding="utf-8")
"""


def saved(fit, **options):
    file = io.BytesIO()
    fit.save(file, **options)
    return file.getvalue()


def test_a_new_process_loads_every_model_despite_a_local_function(data, tmp_path):
    texts = {}
    for case in ALL:
        fit = case.fit(data, "lag(x) + own(w) + C(event > 2 + x)", eval_env={"own": lambda v: v})
        (tmp_path / f"{case.name}-pickled.pickle").write_bytes(pickle.dumps(fit))
        fit.save(tmp_path / f"{case.name}-saved.pickle")
        fit.save(tmp_path / f"{case.name}-bare.pickle", remove_data=True)
        texts[case.name] = fit.summary().as_text()
    subprocess.run(
        [sys.executable, "-c", LOADER, tmp_path], check=True, cwd=Path(smc.__file__).parents[1]
    )
    found = {path.stem: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.txt")}
    assert found == {f"{n}-{how}": texts[n] for n in texts for how in ("pickled", "saved", "bare")}


@each([*SCORES, IV])
def test_a_loaded_fit_predicts_once_its_function_is_in_scope(case, data):
    fit = case.fit(data, "own(w) + np.exp(center(x))", eval_env={"own": lambda v: v**3})
    loaded = type(fit).load(io.BytesIO(saved(fit, remove_data=True)))
    with pytest.raises(smc.InputError, match="'own' is not a function in scope"):
        loaded.predict(data)

    def own(values):
        return values**3

    assert_allclose(loaded.predict(data[:5]), fit.predict(data)[:5])


@each()
def test_a_saved_file_names_no_class_of_pandas_patsy_or_statsmodels(case, data):
    dated = data.tz_localize("UTC").assign(
        text="a", count=pd.array([1, None] * (ROWS // 2)), month=data.index.to_period("M")
    )
    dated["kind"] = pd.cut(dated["x"], 2, labels=["low", "high"])
    fit, modules = case.fit(dated), set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module.partition(".")[0])
            return super().find_class(module, name)

    loaded = Watcher(io.BytesIO(saved(fit))).load()
    assert modules <= {"sm_causal", "numpy", "builtins", "datetime"}
    pd.testing.assert_frame_equal(loaded.model._table.frame, dated)
    assert loaded.model.fit(cov_type="HAC").params.equals(fit.params)


def sizes(value, seen):
    """The length of every array that can be reached from a value."""
    if id(value) in seen:
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index):
        yield max(value.shape, default=0)
    elif isinstance(value, list | tuple | dict):
        yield len(value)
        for item in value.values() if isinstance(value, dict) else value:
            yield from sizes(item, seen)
    elif hasattr(value, "__dict__") and not (inspect.ismodule(value) or callable(value)):
        for item in vars(value).values():
            yield from sizes(item, seen)


@each()
def test_remove_data_leaves_no_rows_and_the_summary(case):
    data = clean_frame(400)
    fit = case.fit(data)
    expected = case.fit(data).summary().as_text()
    assert len(fit.model.data.row_labels) == 399
    fit.remove_data()
    assert max(sizes(fit, {})) < 200
    assert not any(data[name].iloc[300].tobytes() in saved(fit) for name in ("y", "x", "w", "z"))
    assert fit.summary().as_text() == expected
    assert fit.t_test(np.eye(len(fit.params))).sd == pytest.approx(fit.bse.to_numpy())


ARGUMENTS = {"outcomes": "y", "horizons": 2, "beta0": 0.0, "how": "symmetric"}


@each()
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_after_remove_data_everything_works_or_says_why_not(case, data):
    fit = case.fit(data)
    fit.remove_data()
    refusals = []
    for name in (name for name in dir(fit) if not name.startswith("_")):
        try:
            member = getattr(fit, name)
            if inspect.ismethod(member):
                parameters = inspect.signature(member).parameters.values()
                needed = [p.name for p in parameters if p.default is p.empty]
                if set(needed) <= set(ARGUMENTS):
                    member(*(ARGUMENTS[argument] for argument in needed))
        except smc.InputError as error:
            refusals.append(str(error))
    assert any("remove_data" in message for message in refusals)


def test_statsmodels_own_loader_reads_our_files(data, tmp_path):
    fit = ORDERED.fit(data)
    fit.save(str(tmp_path / "fit.pickle"))
    assert load_pickle(tmp_path / "fit.pickle").params.equals(fit.params)


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "dateutil/Europe/Berlin", "dateutil/UTC", "UTC", "+05:30"]
)
def test_a_saved_file_names_a_time_zone_and_not_its_library(zone, data):
    try:
        zoned = data.tz_localize(zone)
    except AttributeError:
        pytest.skip("this pandas cannot use the installed dateutil's zones")
    zoned["when"] = pd.Series(list(zoned.index.to_pydatetime()), zoned.index, dtype=object)
    content = saved(ORDERED.fit(zoned))
    assert not [word for word in (b"pytz", b"dateutil", b"zoneinfo") if word in content]
    frame = pickle.loads(content).model._table.frame
    for found in (frame.index, frame["when"]):
        assert [t.isoformat() for t in found] == [t.isoformat() for t in zoned.index]


def test_an_earlier_file_that_names_pytz_loads_without_it(data, monkeypatch):
    """pandas 2 took its zones from pytz, which pickles one as a call of `pytz._p`."""
    fit, pytz = ORDERED.fit(data.tz_localize("Europe/Berlin")), ModuleType("pytz")
    exec("def _p(zone): pass", vars(pytz))

    class Earlier(PortablePickler):
        def reducer_override(self, obj):
            named = isinstance(obj, tzinfo)
            return (pytz._p, (str(obj),)) if named else super().reducer_override(obj)

    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pytz", pytz)
        Earlier(file := io.BytesIO(), protocol=5).dump(fit)
    monkeypatch.setitem(sys.modules, "pytz", None)
    assert b"pytz" in file.getvalue()
    index = type(fit).load(io.BytesIO(file.getvalue())).model._table.frame.index
    assert [t.isoformat() for t in index] == [t.isoformat() for t in fit.model._table.frame.index]


@given(
    arrays(
        st.sampled_from(["?", "i1", "u2", "i4", "i8", ">i8", "u8", "f4", "f8", "M8[s]", "U3"]),
        array_shapes(min_dims=0, min_side=0),
    ),
    st.booleans(),
)
def test_any_array_comes_back_as_it_was(values, transposed):
    values = values.T if transposed else values[::-2] if values.ndim else values
    write(values, file := io.BytesIO())
    found = pickle.loads(file.getvalue())
    assert found.dtype == values.dtype and found.shape == values.shape and found.flags.writeable
    np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize(
    "content", [b"", b"date,move\n", b"country,y\nA,2\n", b"Firm,y\nA,2\n", pickle.dumps([1])]
)
def test_other_files_are_refused(content):
    with pytest.raises(smc.InputError, match="The file"):
        smc.PropensityResults.load(io.BytesIO(content))
