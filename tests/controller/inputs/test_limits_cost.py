"""What a refusal costs a whole process, and how reading grows with size. Times are only printed."""

import json
import os
import subprocess
import sys

import openpyxl
import pytest

from tests.support.sites import thermostats, write_site


def cost(*arguments):
    """The exit status, processor seconds and MB of a command."""
    command = [sys.executable, "-m", "controller", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    return os.waitstatus_to_exitcode(status), used.ru_utime + used.ru_stime, used.ru_maxrss / 1e3


def wide_workbook(path):
    book = openpyxl.Workbook()
    for row in range(1, 20_001):
        book.active.cell(row, 1, 0.1), book.active.cell(row, 16_384, 0.1)
    book.save(path)


TOO_MUCH = {
    "dots.toml": lambda: '"=".' + "a." * 40_000 + "b = 1",
    "deep.toml": lambda: "a = " + "[" * 100_000,
    "large.toml": lambda: "a = 1\n" * 1_500_000,
    "tables.toml": lambda: "[[a]]\n" * 200_001,
    "rows.csv": lambda: "0.1\n" * 2_000_100,
    "large.csv": lambda: "0.1234567890123456789012345678901234567\n" * 1_900_000,
    "line.csv": lambda: "1" * 2**21,
    "columns.csv": lambda: ("1," * 2100 + "1\n") * 1000,
    "cells.csv": lambda: ("1," * 1999 + "1\n") * 15_100,
    "deep.json": lambda: '{"hourly":' + "[" * 1_000_000,
    "large.json": lambda: json.dumps({"hourly": {"time": [[]] * 10_000_000}}),
    "wide.xlsx": None,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TOO_MUCH)
def test_a_refusal_is_cheap(tmp_path, name):
    path = tmp_path / name
    if not os.fork():  # A child would inherit the memory that making the file takes.
        path.write_text(TOO_MUCH[name]()) if TOO_MUCH[name] else wide_workbook(path)
        os._exit(0)
    os.wait()
    status, seconds, mb = cost("check" if name.endswith("toml") else "inspect", path)
    print("FIGURE", name, f"{seconds:.1f} s {mb:.0f} MB")
    assert status == 2
    assert mb < 300


@pytest.mark.slow
def test_ten_times_the_usual_size(tmp_path):
    """A day of a signal, and a site of 500 devices."""
    costs = []
    for times in (1, 10):
        (path := tmp_path / "signal.csv").write_text("0.123\n" * 43_200 * times)
        links = {"broker": {"url": "mqtt://127.0.0.1:1"}}
        site = write_site(tmp_path, links=links, devices=thermostats(500 * times))
        costs += [(cost("inspect", path, "--step", 2), cost("check", site, "--wait", 0.1))]
    print("FIGURE", costs)
    assert [(cost[0][0], cost[1][0]) for cost in costs] == [(0, 1)] * 2
    assert all(large[2] < 10 * usual[2] for usual, large in zip(*costs, strict=True))
