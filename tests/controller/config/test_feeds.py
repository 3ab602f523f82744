"""Weather and prices over weeks: files that change and run out, and forecasts from the web."""

import contextlib
import json
import math
import socket
import threading
from datetime import UTC, datetime

import numpy as np
import pytest

from controller.config.feeds import download
from controller.config.feeds.series import Feeds
from controller.errors import InputError
from controller.inputs.inspection import inspect_file
from controller.inputs.times.timeline import ReadOptions
from tests.support.doubles.inbox import inbox
from tests.support.sites import make_site

NOON_S = datetime(2026, 7, 15, 12, tzinfo=UTC).timestamp()
OPEN_METEO = {
    "latitude": 29.76,
    "utc_offset_seconds": -18000,
    "hourly_units": {"time": "iso8601", "temperature_2m": "°F"},
    "hourly": {"time": [f"2026-07-15T0{h}:00" for h in (7, 8, 9)], "temperature_2m": [86, 86, 95]},
}


def periods(temperatures, hours=1, **more):
    def at(n):
        return f"2026-07-{15 + (7 + n * hours) // 24}T{(7 + n * hours) % 24:02}:00:00-05:00"

    listed_periods = [
        {"startTime": at(n), "endTime": at(n + 1), "temperature": t} | more
        for n, t in enumerate(temperatures)
    ]
    return {"type": "Feature", "properties": {"periods": listed_periods}}


FORECASTS = {
    "Open-Meteo": OPEN_METEO,
    "Unix times": OPEN_METEO
    | {"hourly": OPEN_METEO["hourly"] | {"time": [NOON_S + 3600 * h for h in range(3)]}},
    "NWS hourly": periods([86, 86, 95], temperatureUnit="F"),
    "NWS quantities": periods([{"unitCode": "wmoUnit:degC", "value": c} for c in (30, 30, 35)]),
    "NWS grid": {
        "properties": {
            "temperature": {
                "uom": "wmoUnit:degC",
                "values": [
                    {"validTime": "2026-07-15T12:00:00+00:00/PT2H", "value": 30},
                    {"validTime": "2026-07-15T14:00:00+00:00/PT1H", "value": 35},
                ],
            }
        }
    },
}


def feeds_of(folder, forgiving=False, **tables):
    site = make_site(folder, simulation={"devices": 1}, **tables)
    return Feeds(site, NOON_S, dry=False, forgiving=forgiving)


@pytest.mark.parametrize("name", FORECASTS)
def test_a_published_forecast(tmp_path, name):
    with inbox() as server:
        server.page = json.dumps(FORECASTS[name], indent=1).encode()
        feeds = feeds_of(tmp_path, weather={"url": f"http://{server.address}/forecast"})
        feeds.sources["weather"].refresh(0.0)
    assert [feeds.outdoor_c(s) for s in (0, 3600, 5400)] == pytest.approx([30, 30, 32.5])
    assert server.asked == [("/forecast", "thermofleet")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"error": True, "reason": "Latitude must be in range"}, "Latitude must"),
        (periods([95, 77], 12, temperatureUnit="F"), "forecast/hourly"),
        ({"properties": {"forecastHourly": "there"}}, "is at 'there'"),
        (OPEN_METEO | {"hourly": {"time": []}}, "hourly=temperature_2m"),
        (OPEN_METEO | {"hourly_units": None}, "not a whole forecast"),
    ],
)
def test_an_answer_that_is_no_forecast(tmp_path, content, cause):
    (path := tmp_path / "f.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        inspect_file(path, ReadOptions())


def test_the_last_answer_outlasts_its_server_and_a_restart(tmp_path, monkeypatch):
    monkeypatch.setenv("WEATHER_KEY", "s3cret")
    with inbox() as server:
        weather = {"url": f"http://{server.address}/v1?key=$WEATHER_KEY", "warn_ahead": "1h"}
        server.page = json.dumps(OPEN_METEO).encode()
        source = (feeds := feeds_of(tmp_path, weather=weather)).sources["weather"]
        for now_s, status in ((0, 200), (1700, 200), (1800, 503)):
            server.status = status
            source.refresh(now_s)
    assert [path for path, _ in server.asked] == ["/v1?key=s3cret"] * 2
    assert f"{server.address}/v1: the server answers 503" in feeds.trouble("weather", 0)
    assert (
        feeds.outdoor_c(0) == feeds_of(tmp_path, weather=weather).outdoor_c(0) == pytest.approx(30)
    )


def test_a_file_warns_ahead_runs_out_and_is_read_again(tmp_path):
    def write(*prices):
        rows = (f"2026-07-15T{12 + h}:00Z,{price}\n" for h, price in enumerate(prices))
        (tmp_path / "p.csv").write_text("time,price USD/MWh\n" + "".join(rows))

    write(40, 50)
    feeds = feeds_of(tmp_path, prices={"file": "p.csv", "warn_ahead": "1h"})
    assert feeds.trouble("prices", 0) == ""
    assert "runs out by 2026-07-15 14:00 UTC" in feeds.trouble("prices", 5400)
    assert "has run out; without it, nothing is shifted" in feeds.trouble("prices", 7200)
    write(40, "fifty", 60)
    feeds.sources["prices"].refresh(0.0)
    assert "fifty" in feeds.trouble("prices", 0)
    assert feeds.price(np.array([3600.0])) == [50]
    write(40, 50, 60, 70)
    feeds.sources["prices"].refresh(0.0)
    assert (feeds.trouble("prices", 7200), feeds.price(np.array([7200.0]))) == ("", [60])


def test_only_a_first_start_is_stopped_by_a_file_that_cannot_be_read(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        feeds_of(tmp_path, weather={"file": "w.csv"})
    feeds = feeds_of(tmp_path, forgiving=True, weather={"file": "w.csv"})
    assert math.isnan(feeds.outdoor_c(0))
    assert "no such file" in feeds.trouble("weather", 0)


@pytest.mark.parametrize(
    ("opening", "drop"),
    [
        (b"HTTP/1.1 200 ", b"K"),
        (b"HTTP/1.1 200 OK\r\nServer: ", b"x"),
        (b"", b"HTTP/1.1 100 Continue\r\n\r\n"),
        (b"HTTP/1.1 200 OK\r\n\r\n", b" "),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", b"0"),
        (b"HTTP/1.1 302 Found\r\nLocation: /next\r\n\r\n", b" "),
    ],
)
def test_an_answer_that_drips_is_given_up(tmp_path, monkeypatch, opening, drop):
    monkeypatch.setattr(download, "_LONGEST_S", 0.1)
    done = threading.Event()

    def drip():
        with server.accept()[0] as client, contextlib.suppress(ConnectionError):
            client.sendall(opening)
            while not done.wait(0.02):
                client.sendall(drop)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=drip, daemon=True).start()
        feeds = feeds_of(tmp_path, weather={"url": f"http://127.0.0.1:{server.getsockname()[1]}"})
        feeds.sources["weather"].refresh(0.0)
        done.set()
    assert "it took over 0.1 seconds" in feeds.trouble("weather", 0)


@pytest.mark.parametrize(
    ("page", "ending"),
    [
        (b'{"error": true, "reason": "Key s3cret is\\ninvalid."}', ": Key $KEY is invalid."),
        (b'{"title": "Not Found", "detail": "No such grid"}', ": No such grid."),
        (b"<html>", "."),
        (b"[]", "."),
    ],
)
def test_a_refusal_gives_the_servers_reason_and_not_the_key(tmp_path, monkeypatch, page, ending):
    monkeypatch.setenv("KEY", "s3cret")
    with inbox() as server:
        server.status, server.page = 400, page
        feeds = feeds_of(tmp_path, weather={"url": f"http://{server.address}/v1?apikey=$KEY"})
        feeds.sources["weather"].refresh(0.0)
    assert feeds.trouble("weather", 0).endswith(f"answers 400 Bad Request{ending}")


def hourly_table(first_hour, hours, value):
    times = (datetime.fromtimestamp(NOON_S + 3600 * (first_hour + n), UTC) for n in range(hours))
    return "time,outdoor_c,price USD/MWh\n" + "".join(f"{at},{value},{value}\n" for at in times)


@pytest.mark.parametrize("feed", ["weather", "prices"])
@pytest.mark.parametrize(
    ("first_hour", "hours", "is_taken"),
    [(-200, 72, False), (-60, 72, False), (0, 24, True), (-12, 96, True), (-12, 72, True)],
)
def test_an_outdated_answer_does_not_replace_one_with_days_left(
    tmp_path, feed, first_hour, hours, is_taken
):
    def value_now(feeds):
        return feeds.outdoor_c(0) if feed == "weather" else feeds.price(np.zeros(1))[0]

    with inbox() as server:
        tables = {feed: {"url": f"http://{server.address}/v1", "warn_ahead": "1h"}}
        feeds = feeds_of(tmp_path, **tables)
        server.page = hourly_table(-12, 72, 30).encode()
        feeds.sources[feed].refresh(0.0)
        server.page = hourly_table(first_hour, hours, 25).encode()
        feeds.sources[feed].refresh(3600.0)
    restarted = feeds_of(tmp_path, **tables)
    assert value_now(feeds) == value_now(restarted) == (25 if is_taken else 30)
    assert ("it is outdated" in feeds.trouble(feed, 3600)) != is_taken


def test_a_file_that_is_over_does_not_replace_one_with_days_left(tmp_path):
    (path := tmp_path / "w.csv").write_text(hourly_table(0, 72, 30))
    feeds = feeds_of(tmp_path, weather={"file": "w.csv"})
    path.write_text(hourly_table(-100, 48, 25))
    feeds.sources["weather"].refresh(0.0)
    assert (feeds.outdoor_c(0), "it is outdated" in feeds.trouble("weather", 0)) == (30, True)
