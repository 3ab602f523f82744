"""How long the dashboard's pages take to load in Chromium, with 1,000 homes and a season's log,
against the same site with no history.

The log is made up, but has as many rows as the default settings keep: a cycle every 2 s for 90
days, each home every minute for the last 30, and an event and 24 writes to each home every day.
"""

import contextlib
import json
import shutil
import socket
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import main
from playwright.sync_api import Browser, sync_playwright

_HOMES, _REPEATS = 1000, 3
_MINUTE_MS, _HOUR_MS, _DAY_MS = 60_000, 3_600_000, 86_400_000
_RUN_MS, _DETAIL_MS = 3 * _DAY_MS, 30 * _DAY_MS

# Each fills one run. `t` counts the time in that step, and `d` is each of the run's devices.
_OF_EACH_DEVICE = "FROM steps CROSS JOIN devices d WHERE d.run_id = :run"
_CYCLES = """cycles (run_id, time_ms, state, power_kw, baseline_kw, target_kw, known, running,
    shifted, writes, starts, short_cycles, overrun)
    SELECT :run, t, 'tracking', 900 + t % 7, 1000, 900, 1000, 400, 100, 0, 1, 0, 0 FROM steps"""
_STATES = f"""device_states (run_id, time_ms, device, temperature_c, setpoint_c, occupant_c,
    running, quality) SELECT :run, t, device, 24.3, 24.5, 24.1, t % 2, 0 {_OF_EACH_DEVICE}"""
_HOURS = f"device_hours SELECT :run, t, device, 23.6, 24.2, 24.7, 24.1, 60 {_OF_EACH_DEVICE}"
_TALLIES = f"""device_tallies
    SELECT :run, t, device, 900, 900, 60, 0, -0.4, 0.1, 0.6, 0.2, 0.3, 1, 1 {_OF_EACH_DEVICE}"""
_WRITES = f"commands SELECT :run, t, t + device, device, 25.5, 600, 0, 'event' {_OF_EACH_DEVICE}"
_OUTCOMES = f"command_outcomes SELECT :run, t + 2000, t + device, 'confirmed' {_OF_EACH_DEVICE}"
_OVERRIDES = f"alarms SELECT :run, t, 'override', name, 'set by hand', 1 {_OF_EACH_DEVICE}"
_EVENTS = """events (site, id, source, start_ms, end_ms, shed_kw)
    SELECT 'season', t, 'api', t + 57600000, t + 68400000, 100 FROM steps"""


def _add_history(path: Path, days: int, now_ms: int) -> None:
    """As runs of three days, each like the database's only run, which they replace."""
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA journal_mode = OFF")
        for run, start_ms in enumerate(range(now_ms - days * _DAY_MS, now_ms, _RUN_MS), 2):
            values = {"run": run, "start": start_ms, "end": start_ms + _RUN_MS}
            database.execute(
                "INSERT INTO runs SELECT :run, site, command, version, config, seed, speed, "
                "period_s, :start, :start, :end, :end, summary, :start FROM runs WHERE id = 1",
                values,
            )
            database.execute(
                "INSERT INTO devices SELECT :run, device, name, simulated, control_group, "
                "rated_kw, comfort_band_c FROM devices WHERE run_id = 1",
                values,
            )
            steps_ms = {_CYCLES: 2000, _TALLIES: 15 * _MINUTE_MS, _EVENTS: _DAY_MS}
            steps_ms[_OVERRIDES] = _DAY_MS
            if start_ms >= now_ms - _DETAIL_MS:
                steps_ms |= {_STATES: _MINUTE_MS, _WRITES: _HOUR_MS, _OUTCOMES: _HOUR_MS}
            else:
                steps_ms[_HOURS] = _HOUR_MS
            for rows, step_ms in steps_ms.items():
                database.execute(
                    "WITH RECURSIVE steps(t) AS (SELECT :start UNION ALL SELECT t + :step "
                    f"FROM steps WHERE t + :step < :end) INSERT INTO {rows}",
                    values | {"step": step_ms},
                )
        database.execute("DELETE FROM cycles WHERE run_id = 1")


@contextlib.contextmanager
def _served(folder: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (folder / "site.toml").write_text(
        'site = { name = "season", database = "sqlite:///season.db" }\n'
        f"simulation.devices = {_HOMES}\nweb.port = {port}\n"
    )
    command = [sys.executable, "-m", "controller", "run", str(folder / "site.toml")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as service:
        try:
            while service.poll() is None and not _has_cycled(port):
                time.sleep(0.5)
            yield f"http://127.0.0.1:{port}/"
        finally:
            service.terminate()


def _has_cycled(port: int) -> bool:
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as link:
        link.sendall(b"GET /api/status HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
        status = json.loads(link.makefile("rb").read().partition(b"\r\n\r\n")[2])
        return len(status.get("series", {}).get("time_ms", ())) > 5
    return False


def _load_s(browser: Browser, url: str, parts: list[str]) -> float:
    """In a new tab with nothing cached, until every part is there and nothing is loading."""
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(url, wait_until="commit")
        loaded_ms = page.wait_for_function(
            """parts => parts.every(part => document.querySelector(part))
            && !document.body.innerText.includes("Loading…") && performance.now()""",
            arg=parts,
        )
        return float(loaded_ms.json_value()) / 1000


def _times_s(browser: Browser, folder: Path, days: int, now_ms: int) -> dict[str, list[float]]:
    """Each visit is to another home and another hour. The first one finds no cache warm."""
    times_s: dict[str, list[float]] = {}
    with _served(folder) as url:
        for visit in range(_REPEATS):
            end_ms = now_ms - days * _DAY_MS * (2 * visit + 1) // (2 * _REPEATS)
            home, hour = f"device=simulated-{300 * visit + 7}", f"hours=1&end={end_ms}"
            for name, place, parts in (
                ("first screen", "now", ["#tiles", "#power", *([".events li"] if days else [])]),
                ("a home", home, ["#history", "#done"]),
                ("a past hour", f"history&{hour}", ["#power", "#done"]),
                ("a home's past hour", f"{home}&{hour}", ["#history", "#done"]),
                ("all homes", "homes", ["#devices tr"]),
                ("events", "events", ["#events"]),
            ):
                load_s = _load_s(browser, f"{url}#{place}", parts)
                times_s.setdefault(name, []).append(round(load_s, 2))
    return times_s


def benchmark(quick: bool) -> dict[str, Any]:
    days, now_ms = 3 if quick else 90, round(time.time()) * 1000
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        without_s = _times_s(browser, Path(folder), 0, now_ms)
        _add_history(Path(folder, "season.db"), days, now_ms)
        with_s = _times_s(browser, Path(folder), days, now_ms)
    ratios = (statistics.mean(with_s[name]) / statistics.mean(without_s[name]) for name in with_s)
    return {
        "days": days,
        "seconds": with_s,
        "seconds_without_history": without_s,
        "slowest_s": max(map(max, with_s.values())),
        "speedup": round(1 / max(ratios), 2),
    }


if __name__ == "__main__":
    main(benchmark)
