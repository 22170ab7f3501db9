"""The current format: its header, its stable names and its migrations."""

import io
import os
import pickle
import pickletools
import stat
import sys
from types import ModuleType

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import sm_causal as smc
from sm_causal.core.data._calendar import Calendar
from sm_causal.core.storage import _files, _names, _stored
from tests.battery.cases import ORDERED, clean_frame
from tests.battery.test_saving import saved


@pytest.fixture(scope="module")
def fit():
    return ORDERED.fit(clean_frame())


def strings(content):
    return [value for _, value, _ in pickletools.genops(content) if isinstance(value, str)]


def test_the_file_opens_with_the_format_and_the_version(fit):
    content = saved(fit)
    assert strings(content)[:5] == ["sm_causal", "_restore", "File", "Header", smc.__version__]
    assert not [text for text in strings(content) if text.startswith("sm_causal.")]


def test_every_name_in_the_table_is_found_at_its_home():
    assert all(_names.name_of(_names.find(name)) == name for name in _names.HOMES)


@pytest.mark.parametrize("dump", [saved, pickle.dumps])
def test_a_class_can_move_with_only_the_table_changed(fit, dump, monkeypatch):
    content, home = dump(fit), sys.modules[Calendar.__module__]
    elsewhere = ModuleType("sm_causal.elsewhere")
    elsewhere.Calendar = Calendar
    monkeypatch.setitem(sys.modules, elsewhere.__name__, elsewhere)
    monkeypatch.setattr(Calendar, "__module__", elsewhere.__name__)
    monkeypatch.delattr(home, "Calendar")
    with pytest.raises(AttributeError, match="Calendar"):
        pickle.loads(content)
    monkeypatch.setitem(_names.HOMES, "Calendar", "sm_causal.elsewhere:Calendar")
    assert pickle.loads(content).summary().as_text() == fit.summary().as_text()
    assert not any("elsewhere" in text for text in strings(dump(fit)))


def test_a_later_release_migrates_every_class_and_its_files_say_to_upgrade(fit, monkeypatch):
    older, version = saved(fit), _stored.FORMAT_VERSION
    with monkeypatch.context() as later:
        later.setattr(_stored, "FORMAT_VERSION", version + 1)
        later.setattr(_files, "VERSION", "9.1")
        later.setitem(_stored._MIGRATIONS, version, lambda name, state: state | {"added": name})
        newer, plain = saved(fit), pickle.dumps(fit)
        model = pickle.loads(older).model
        assert model.added == "OrderedPropensity"
        assert model._table.timeline.calendar.added == "Calendar"
    with pytest.raises(smc.InputError, match="by sm_causal 9.1.*Upgrade sm_causal"):
        type(fit).load(io.BytesIO(newer))
    with pytest.raises(smc.InputError, match="Upgrade sm_causal"):
        pickle.loads(plain)


def test_an_unknown_name_says_to_upgrade(fit, monkeypatch):
    content = saved(fit)
    monkeypatch.delitem(_names.HOMES, "Levels")
    with pytest.raises(smc.InputError, match="Levels from a later release. Upgrade"):
        pickle.loads(content)


class OwnModel(smc.OrderedPropensity):
    pass


def test_a_users_subclass_comes_back():
    fit = OwnModel.from_formula("move ~ x", clean_frame()).fit()
    assert type(pickle.loads(saved(fit)).model) is OwnModel


def test_a_long_double_column_is_saved_as_float64():
    fit = ORDERED.fit(clean_frame().astype({"w": np.longdouble}))
    assert "f16" not in strings(saved(fit))
    assert pickle.loads(saved(fit)).model.fit(cov_type="HAC").params.equals(fit.params)


@given(
    st.integers(195, 420),
    st.lists(st.sampled_from([0, 1, 1, 0.5, np.nan]), max_size=6),
    st.booleans(),
)
def test_dummy_columns_are_packed_and_come_back(rows, last_row, by_column):
    x = 1.0 * (np.random.default_rng(rows).random((rows, len(last_row))) < 0.3)
    x[-1], file = last_row, io.BytesIO()
    _files.write(np.asfortranarray(x) if by_column else x, file)
    assert_array_equal(_files.read(io.BytesIO(file.getvalue())), x, strict=True)
    if rows >= 200 and last_row and set(last_row) <= {0, 1}:
        assert len(file.getvalue()) < 600 + x.nbytes / 50


def test_a_failed_save_leaves_the_old_file_and_nothing_else(fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.pickle"
    path.write_bytes(b"earlier")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space left.*fit.pickle"):
        fit.save(path)
    assert path.read_bytes() == b"earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links and modes")
def test_saving_through_a_link_keeps_the_link_and_the_mode(fit, tmp_path):
    path, link = tmp_path / "fit.pickle", tmp_path / "latest.pickle"
    path.touch(0o600)
    link.symlink_to(path)
    fit.save(link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert type(fit).load(path).params.equals(fit.params)
