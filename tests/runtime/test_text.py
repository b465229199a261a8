import pytest

from ratio_uq.runtime.text import read_text

TABLE = "name,x,y,head\nNord,10,20,3.5\nSüd,30,40,4.5\n"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_needs_no_mark(encoding, tmp_path):
    (path := tmp_path / "wells.csv").write_bytes(TABLE.encode(encoding))
    assert read_text(path) == TABLE


def test_a_stray_zero_is_not_taken_for_utf_16(tmp_path):
    (path := tmp_path / "wells.csv").write_bytes(b"name,x,y,head\nnorth,10,20,3.5\nsouth,30,40,4.50\n\0")
    with pytest.raises(ValueError, match="is not text"):
        read_text(path)
