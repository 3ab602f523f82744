"""The command that runs on a device's own gateway."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.options import Speed


def agent(
    url: Annotated[str, typer.Argument(help="The broker; or modbus-tcp://ADDRESS:PORT to serve.")],
    name: Annotated[str, typer.Option(help="This device's address in site.toml.")],
    hooks: Annotated[
        Path, typer.Option(exists=True, dir_okay=False, help="Python file for sensor and relay.")
    ],
    setpoint: Annotated[
        float, typer.Option(min=5, max=35, help="The set-point in °C, unless a hook reads a dial.")
    ] = 24.0,
    heating: Annotated[
        bool, typer.Option("--heating", help="The unit heats, and does not cool.")
    ] = False,
    hysteresis: Annotated[
        float, typer.Option(min=0.05, max=2, help="The thermostat's hysteresis, in °C.")
    ] = 0.5,
    comfort_band: Annotated[
        float,
        typer.Option(min=0.1, max=5, help="How far the room may be from the set-point, in °C."),
    ] = 1.0,
    min_on: Annotated[float, options.time_option("The compressor's shortest run.")] = 180.0,
    min_off: Annotated[float, options.time_option("The compressor's shortest rest.")] = 300.0,
    base: Annotated[str, typer.Option(help="The prefix of its MQTT topics.")] = "thermofleet/agent",
    username: Annotated[
        str | None, typer.Option(help="The MQTT user. Its password is $MQTT_PASSWORD.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(exists=True, help="The CA certificate, for TLS.")
    ] = None,
    speed: Speed = 1.0,
    quiet: Annotated[
        bool, typer.Option("--quiet", help="Follow group 0's broadcasts, and report nothing.")
    ] = False,
) -> None:
    """Be a thermostat, on a computer with a sensor and a relay."""
    import asyncio
    import os
    import runpy
    import signal
    import threading

    from controller.errors import InputError
    from device_drivers.agent import Agent
    from device_drivers.agent_runner import AgentRunner, Hooks, scaled_clock
    from device_drivers.mqtt.connection import Credentials
    from device_drivers.mqtt.topics import check_topic
    from device_drivers.urls import parse_url

    try:
        link = parse_url(url)
        check_topic(f"{base}/{name}")
        if not (link.is_mqtt or link.scheme == "modbus-tcp"):
            raise ValueError("an agent speaks mqtt://, mqtts:// or modbus-tcp://")
        if quiet and not link.is_mqtt:
            raise ValueError("--quiet needs mqtt:// or mqtts://")
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    try:
        names = runpy.run_path(str(hooks))
    except Exception as error:  # The user's own code.
        raise InputError(f"{hooks}: cannot be loaded: {error!r}.") from None
    if missing := {"read_temperature", "set_relay"} - set(names):
        raise InputError(f"{hooks}: it must define {' and '.join(sorted(missing))}.")
    loaded = Hooks(names["read_temperature"], names["set_relay"], names.get("read_setpoint"))
    try:
        dial_c = float(loaded.read_setpoint() or 0) if loaded.read_setpoint else None
    except Exception as error:  # The user's own code.
        raise InputError(f"{hooks}: read_setpoint failed: {error!r}.") from None
    now, stop = scaled_clock(speed), threading.Event()
    thermostat = Agent(
        now(),
        dial_c or setpoint,
        heating,
        hysteresis,
        comfort_band,
        min_on_s=min_on,
        min_off_s=min_off,
        group=0 if quiet else None,
    )
    runner = AgentRunner(thermostat, loaded, now, speed)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    credentials = Credentials(username, os.environ.get("MQTT_PASSWORD"), ca_file)
    news = f"The agent {name!r} is running, with a set-point of {thermostat.occupant_c:g} °C."
    if quiet:
        news += " It is quiet: it follows the broadcasts, and `check` will not see it."
    typer.echo(news, err=True)
    asyncio.run(
        runner.serve_mqtt(link, credentials, base, name, stop, quiet)
        if link.is_mqtt
        else runner.serve_modbus(link, stop)
    )


COMMANDS = (agent,)
