"""Results saved in every released format load whole, keep their numbers and go on working."""

import inspect
import io
import json
import pickle
import pickletools
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import sm_causal as smc
from sm_causal.core.storage._files import write
from tests.battery import format1_types, format2_types
from tests.battery.cases import ALL, HETEROSKEDASTIC, assert_same, clean_frame
from tests.battery.saved_files import CONTROLS, SAVED, figures

FOLDERS = sorted(SAVED.glob("format-*"))


def unpack(name):
    """An archive's expected figures and its files, by name."""
    with zipfile.ZipFile(SAVED / name) as archive:
        files = {n[:-7]: archive.read(n) for n in archive.namelist() if n.endswith(".pickle")}
        return json.loads(archive.read("expected.json")), files


(TYPES, FILES), (TYPES_2, FILES_2) = unpack("types-1.zip"), unpack("types-2.zip")
FILES |= {f"types-2/{name}": content for name, content in FILES_2.items()}
FILES |= {f"{p.parent.name}/{p.stem}": p.read_bytes() for f in FOLDERS for p in f.glob("*.pickle")}

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_stored_figures_come_back(folder):
    for name, wanted in json.loads((folder / "expected.json").read_text()).items():
        whole, bare = (
            smc.PropensityResults.load(folder / f"{name}{s}.pickle") for s in ("", "-bare")
        )
        # A whole result computes its likelihood when first asked, with this machine's rounding.
        wanted["llf"] = pytest.approx(wanted["llf"], rel=1e-12, nan_ok=True)
        assert figures(whole) == wanted and figures(bare) == wanted
        assert whole.summary().tables[1].as_text() == bare.summary().tables[1].as_text()


@pytest.mark.parametrize("name", [name for name in FILES if name.startswith("format-3/")])
def test_format_3_names_no_module_of_ours(name):
    """A class that lacks a line in the table of names would be saved under its module."""
    texts = [text for _, text, _ in pickletools.genops(FILES[name]) if isinstance(text, str)]
    assert not [text for text in texts if text.startswith(("sm_causal.", "pandas", "scipy"))]


@pytest.mark.parametrize("name", TYPES)
@pytest.mark.parametrize("again", [False, True], ids=["loaded", "saved again"])
def test_every_type_of_format_1_keeps_its_numbers(name, again):
    loaded = pickle.loads(FILES[name])
    loaded = pickle.loads(pickle.dumps(loaded)) if again else loaded
    assert type(loaded) is getattr(smc, TYPES[name]["type"])
    found = format1_types.figures(loaded)
    for figure, wanted in TYPES[name]["figures"].items():
        assert_allclose(found[figure], wanted, rtol=1e-9, atol=1e-12, err_msg=figure)


@pytest.mark.parametrize("name", TYPES_2)
@pytest.mark.parametrize("again", [False, True], ids=["loaded", "saved again"])
def test_every_type_of_format_2_keeps_its_numbers_and_computes_the_same_sets(name, again):
    loaded = pickle.loads(FILES_2[name])
    if again:
        write(loaded, file := io.BytesIO())
        loaded = pickle.loads(file.getvalue())
    assert type(loaded) is getattr(smc, TYPES_2[name]["type"])
    found = format2_types.figures(name, loaded)
    for figure, wanted in TYPES_2[name]["figures"].items():
        assert_allclose(found[figure], wanted, rtol=1e-7, atol=1e-11, err_msg=figure)


def test_a_table_names_the_fixed_effects_of_an_earlier_fit_and_of_its_refit():
    earlier = pickle.loads(FILES_2["projection-effects"])
    table = smc.compare({"saved": earlier, "refit": earlier.model.fit(cov_type="HC1")}).table()
    assert str(table).count("unit, t") == 2


def test_format_2_types_are_all_the_public_ones_of_that_release():
    added = {"IVImpulseResponseResults", "Comparison", "ComparisonTable"}
    first, second = ({entry["type"] for entry in types.values()} for types in (TYPES, TYPES_2))
    assert second == first | added


def test_format_1_types_are_all_the_public_ones_of_that_release():
    assert {entry["type"] for entry in TYPES.values()} == {
        *("Compliers", "ConfidenceSet", "DynamicEffects", "FirstStage", "HypothesisTable"),
        *("HypothesisTest", "IPWImpulseResponseResults", "IdentificationTest", "MarginalEffects"),
        *("PropensityResults", "PropensityTests", "RestrictedResponseResults", "RobustTest"),
        "SubsampleIVResults",
    }


ARGUMENTS = {"outcomes": "y", "horizons": 2, "how": "symmetric", "c": 2.0, "factor": 2.0}
ARGUMENTS |= {"outcome": "y", "horizon": 1}
CHEAP = {"reps": 19, "horizons": 1}


def use_everything(result):
    """Read each public attribute and call each method. Returns the refusals, by name."""
    refusals = {}
    for name in (name for name in dir(result) if name[0] != "_" and name != "remove_data"):
        try:
            member = getattr(result, name)
            if inspect.ismethod(member):
                parameters = inspect.signature(member).parameters
                needed = [n for n, p in parameters.items() if p.default is p.empty]
                if set(needed) <= set(ARGUMENTS):
                    given = {n: CHEAP[n] for n in CHEAP if n in parameters}
                    member(**{n: ARGUMENTS[n] for n in needed} | given)
        except smc.InputError as error:
            refusals[name] = str(error)
    return refusals


@pytest.mark.parametrize("name", FILES)
def test_every_method_of_a_loaded_result_works_or_says_why_not(name):
    loaded = pickle.loads(FILES[name])
    refusals = use_everything(loaded)
    assert not {"summary", "summary_frame", "conf_int", "plot"} & set(refusals), refusals
    if not name.endswith("-bare") and not name.startswith("dynamic"):
        assert not any("remove_data" in message for message in refusals.values()), refusals
    if hasattr(loaded, "save"):
        file = io.BytesIO()
        loaded.save(file, remove_data=True)
        assert loaded.load(io.BytesIO(file.getvalue())).bse.equals(loaded.bse)


MODELS = {f"{folder.name}/{case.name}": case for folder in FOLDERS for case in ALL}


@pytest.mark.parametrize("name", [name for name in MODELS if name in FILES])
def test_a_loaded_model_fits_as_a_new_one(name):
    model, case = pickle.loads(FILES[name]).model, MODELS[name]
    options = {"keep_events": model.keep_events} if case is HETEROSKEDASTIC else {}
    assert_same(model.fit(cov_type="HAC"), case.fit(clean_frame(), CONTROLS, **options))


def test_plain_pickle_loads_format_1_before_the_package_is_imported():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).nobs)"
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=FILES["gmm"],
        capture_output=True,
        check=True,
        cwd=Path(smc.__file__).parents[1],
    )
    assert float(done.stdout) == TYPES["gmm"]["figures"]["nobs"][0]
