"""The tables of `site.toml` that face people and the grid."""

import re
from datetime import time
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.config.keys.values import Name, Period, Share
from device_drivers.schema import Duration, Table

Port = Annotated[int, Field(ge=0, le=65535)]


def _time_of_day(value: object) -> time | None:
    try:
        return None if value is False else time.fromisoformat(str(value).zfill(5))
    except ValueError:
        raise ValueError(f'{value!r} is no time of day; write it like "08:00", or false') from None


class Web(Table):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: Port = 8765
    token_env: str | None = None
    token_file: str | None = None


class Residents(Table):
    host: str = "127.0.0.1"
    port: Port = 8766
    url: str | None = Field(None, pattern=r"^https?://[^@?#\s]+$")
    contact: str | None = Field(None, max_length=500)
    unit: Literal["C", "F"] | None = None


class Notify(Table):
    urls_env: str | None = None
    urls_file: str | None = None
    delay: Duration = 60.0
    every: Duration = 900.0
    summary_at: Annotated[time | None, BeforeValidator(_time_of_day)] = time(8)
    ignore: list[str] = []

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.urls_env is None) == (self.urls_file is None):
            raise ValueError("give either urls_env or urls_file; the addresses hold passwords")
        return self


def _openadr_version(value: object) -> object:
    """3.0 and 3.1 are told apart by asking the server."""
    text = str(value).strip()
    return "3" if re.fullmatch(r"3(\.[01](\.\d)?)?", text) else text


def _server_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable or "@" in url:
        raise ValueError('write it like "https://vtn.example.com/openadr", with no password')
    return url


_Address = Annotated[str, AfterValidator(_server_address)]
_ONLY_IN = {
    "3": ("client_id", "client_secret_env", "token_url", "program_id", "poll"),
    "2.0b": ("vtn_fingerprint", "mains_hz", "mains_v"),
}


class OpenAdr(Table):
    version: Annotated[Literal["2.0b", "3"], BeforeValidator(_openadr_version)] = "2.0b"
    url: _Address
    ven_name: Name | None = None
    client_id: Name | None = None
    client_secret_env: Name | None = None
    token_url: _Address | None = None
    program_id: Name | None = None
    poll: Period = 30.0
    mains_hz: int | None = Field(None, gt=0)
    mains_v: int | None = Field(None, gt=0)
    cert_file: str | None = None
    key_file: str | None = None
    ca_file: str | None = None
    vtn_fingerprint: str | None = None
    level_shares: list[Share] = Field([0.1, 0.2, 0.3], min_length=3, max_length=3)
    shed_sign: Literal["positive", "negative"] = "positive"
    targets: list[Name] = []

    @model_validator(mode="after")
    def _fits_its_version(self) -> Self:
        for version, keys in _ONLY_IN.items():
            given = [key for key in keys if getattr(self, key) != OpenAdr.model_fields[key].default]
            if given and version != self.version:
                raise ValueError(f'{given[0]} is only for version = "{version}"')
        if (self.client_id is None) != (self.client_secret_env is None):
            raise ValueError("give both client_id and client_secret_env, or neither")
        if not (self.ven_name or self.client_id):
            other = ", or client_id" if self.version == "3" else ""
            raise ValueError(f"give ven_name{other}: our name at the server")
        return self

    @property
    def client_name(self) -> str:
        return str(self.ven_name or self.client_id)

    @property
    def own_targets(self) -> set[str]:
        """The names by which a server may address the whole site."""
        return {*filter(None, (self.ven_name, self.client_id)), *self.targets}
