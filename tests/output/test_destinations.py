import pytest

from rsfsdr.errors import RunError
from rsfsdr.output.destinations import write_whole


def test_a_file_that_appears_during_the_work_is_kept(tmp_path):
    (tmp_path / "a.html").write_text("theirs")
    with pytest.raises(RunError, match="--force"):
        write_whole(tmp_path / "a.html", b"ours", force=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_a_link_still_leads_to_the_new_file(tmp_path):
    (tmp_path / "a.html").write_text("old")
    (tmp_path / "latest.html").symlink_to("a.html")
    write_whole(tmp_path / "latest.html", b"new", force=True)
    assert (tmp_path / "latest.html").is_symlink()
    assert (tmp_path / "a.html").read_text() == "new"
