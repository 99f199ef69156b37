import os

import pytest

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.files.text import read_text

TEXT = "Prüfstrecke, 20°\nx,y\n1,2\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, line_end):
    path = tmp_path / "file"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04rest", "save it as CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"1" * 1001, "the limit is 0.001 MB"),
    ],
)
def test_what_is_not_a_small_text_is_refused_by_name(tmp_path, content, cause):
    path = tmp_path / "file"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        read_text(path, 1000)


@pytest.mark.parametrize(
    ("make", "cause"), [(os.mkdir, "a folder"), (os.mkfifo, "a pipe"), (str, "No such file")]
)
def test_what_is_not_a_file_is_refused_without_waiting(tmp_path, make, cause):
    make(tmp_path / "thing")
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "thing", 1000)
