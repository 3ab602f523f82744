"""A file past a limit is refused before it costs much, and one within them is read compactly."""

import tracemalloc

import openpyxl
import pytest

from controller.errors import InputError
from controller.inputs.inspection import inspect_file
from controller.inputs.text_files import read_toml
from controller.inputs.times.timeline import ReadOptions

MB = 2**20


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize(
    "text",
    [
        '"=".' + "a." * 40_000 + "b = 1",
        "[" + "'a'." * 40_000 + "b]",
        "a = " + "[" * 50_000,
        "a = " + "{b = " * 50_000,
        "a = " + "1" * 500_000,
    ],
    ids=["key", "header", "lists", "tables", "number"],
)
def test_toml(tmp_path, peak, text):
    (path := tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match="the limit of"):
        read_toml(path)
    assert peak() < 30 * MB


def test_dots_and_brackets_in_text_are_no_nesting(tmp_path):
    (path := tmp_path / "site.toml").write_text(f'a = "{"[a." * 100}"  # {"{b." * 100}')
    assert read_toml(path) == {"a": "[a." * 100}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.1\n" * 2_000_001, "2,000,000 rows"),
        ("1," * 2001, "2,000 columns"),
        ("1" * 2 * MB, "MiB"),
    ],
    ids=["rows", "columns", "line"],
)
def test_csv(tmp_path, peak, text, cause):
    (path := tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        inspect_file(path, ReadOptions())
    assert peak() < 40 * MB


def test_a_long_signal_takes_little_memory_for_each_row(tmp_path, peak):
    (path := tmp_path / "f.csv").write_text("0.123\n" * 50_000)
    assert inspect_file(path, ReadOptions())["rows"] == 50_000
    assert peak() < 200 * 50_000


def test_a_workbooks_far_column_is_refused_and_not_dropped(tmp_path):
    book = openpyxl.Workbook()
    for row in range(1, 50):
        book.active[f"A{row}"] = book.active[f"XFD{row}"] = 0.5
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(InputError, match="2,000 columns"):
        inspect_file(tmp_path / "f.xlsx", ReadOptions())
