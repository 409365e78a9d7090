import codecs
import gzip
import io

import pytest

from streamer.formats import event_file
from streamer.model.errors import SetupError

TEXT = '{"client": "é😀"}\n\n{"b": 1}\n{"c": 2}\n'
LINES = [(0, '{"client": "é😀"}'.encode()), (2, b'{"b": 1}'), (3, b'{"c": 2}')]


def read(content):
    batches = event_file.read_lines(io.BytesIO(content))
    return [pair for lines, numbers in batches for pair in zip(numbers, lines, strict=True)]


@pytest.mark.parametrize("chunk", [1, 3, 1000])
@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.rstrip().encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n\n", "\n \t\n").encode() + b"\n\n",
        TEXT.encode() + b"\x1a",
        TEXT.rstrip().encode() + b"\x1a",
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
    ],
)
def test_files_as_saved_give_the_same_lines_and_numbers(content, chunk, monkeypatch):
    monkeypatch.setattr(event_file, "_CHUNK_BYTES", chunk)
    assert read(content) == LINES


def test_an_empty_file_has_no_lines():
    assert read(b"") == []


def test_a_compressed_file_is_refused_as_such():
    with pytest.raises(SetupError, match="gzip"):
        read(gzip.compress(TEXT.encode()))
