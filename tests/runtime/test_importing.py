import gc
import os
import sys

import pytest

from ratio_uq.runtime.importing import quick_import

SPIN = "OPENBLAS_THREAD_TIMEOUT"
WITNESS = f"import gc, os\nseen = gc.isenabled(), os.environ.get({SPIN!r})\n"


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Imports a new module with this text."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv(SPIN, raising=False)

    def load(text):
        (tmp_path / "witness.py").write_text(text)
        return quick_import("witness")

    yield load
    sys.modules.pop("witness", None)
    gc.unfreeze()
    gc.enable()


def test_the_settings_last_only_as_long_as_the_import(imported):
    assert imported(WITNESS).seen == (False, "20")
    assert gc.isenabled()
    assert SPIN not in os.environ


def test_they_end_with_an_import_that_fails(imported):
    with pytest.raises(ZeroDivisionError):
        imported("1 / 0")
    assert gc.isenabled()
    assert SPIN not in os.environ
    assert imported(WITNESS).seen == (False, "20")


def test_an_import_within_another_leaves_them_in_place(imported, tmp_path):
    (tmp_path / "inner_witness.py").write_text("")
    text = "from ratio_uq.runtime.importing import quick_import\nquick_import('inner_witness')\n"
    assert imported(text + WITNESS).seen == (False, "20")


def test_the_users_own_settings_stand(imported, monkeypatch):
    monkeypatch.setenv(SPIN, "27")
    gc.disable()
    assert imported(WITNESS).seen == (False, "27")
    assert not gc.isenabled()
    assert os.environ[SPIN] == "27"


def test_what_the_user_froze_stays_frozen(imported):
    own = [[]]
    gc.freeze()
    imported(WITNESS)
    assert not any(each is own for each in gc.get_objects())
