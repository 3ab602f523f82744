"""The tables of `site.toml` that face people and the grid."""

import re
from datetime import time
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.config.keys.values import Name, Period, Share, with_key
from device_drivers.schema import Duration, Table

Port = Annotated[int, Field(ge=0, le=65535)]


def _time_of_day(value: object) -> time | None:
    try:
        return None if value is False else time.fromisoformat(str(value).zfill(5))
    except ValueError:
        raise ValueError(f'{value!r} is no time of day; write it like "08:00", or false') from None


class Web(Table):
    enabled: bool = Field(True, description="Where the dashboard and the API are served.")
    host: str = Field("127.0.0.1", description=with_key("enabled"))
    port: Port = Field(8765, description=with_key("enabled"))
    token_env: str | None = Field(
        None,
        description=(
            "Where the token is, of 16 characters or more. By default one is made beside the "
            "site's file."
        ),
    )
    token_file: str | None = Field(None, description=with_key("token_env"))


class Residents(Table):
    host: str = Field("127.0.0.1", description="Where the pages are served.")
    port: Port = Field(8766, description=with_key("host"))
    url: str | None = Field(
        None,
        pattern=r"^https?://[^@?#\s]+$",
        description="The address at which residents reach them.",
    )
    contact: str | None = Field(None, max_length=500, description="Whom residents can ask.")
    unit: Literal["C", "F"] | None = Field(
        None, description="For every page. By default the device's, or else the site's."
    )


class Notify(Table):
    urls_env: str | None = Field(None, description="The variable or file with the addresses.")
    urls_file: str | None = Field(None, description=with_key("urls_env"))
    delay: Duration = Field(60.0, description="How long an alarm must stand before it is sent.")
    every: Duration = Field(900.0, description="The least time between messages.")
    summary_at: Annotated[time | None, BeforeValidator(_time_of_day)] = Field(
        time(8), description="The daily summary's time, or false."
    )
    ignore: list[str] = Field([], description="Kinds of alarm that appear only in the summary.")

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
    version: Annotated[Literal["2.0b", "3"], BeforeValidator(_openadr_version)] = Field(
        "2.0b", description='"3" covers 3.0 and 3.1.'
    )
    url: _Address = Field(description="The utility's server.")
    ven_name: Name | None = Field(None, description="Our name there. By default `client_id`.")
    client_id: Name | None = Field(
        None,
        description=(
            "Version 3: our log-in, and the variable with its secret. An open server needs neither."
        ),
    )
    client_secret_env: Name | None = Field(None, description=with_key("client_id"))
    token_url: _Address | None = Field(
        None, description="Version 3: where to log in, if the server does not say."
    )
    program_id: Name | None = Field(None, description="Version 3: follow only this programme.")
    poll: Period = Field(30.0, description="Version 3: how often to ask for events.")
    mains_hz: int | None = Field(
        None,
        gt=0,
        description=(
            "2.0b: declared in reports. By default 60 and 240 in the Americas, else 50 and 230."
        ),
    )
    mains_v: int | None = Field(None, gt=0, description=with_key("mains_hz"))
    cert_file: str | None = Field(
        None, description="Our certificate and key. In 2.0b they also sign our messages."
    )
    key_file: str | None = Field(None, description=with_key("cert_file"))
    ca_file: str | None = Field(
        None, description="The authority of the server's certificate. By default the system's."
    )
    vtn_fingerprint: str | None = Field(
        None, description="2.0b: of the certificate that signs the server's messages."
    )
    level_shares: list[Share] = Field(
        [0.1, 0.2, 0.3],
        min_length=3,
        max_length=3,
        description="Of the baseline, shed at `SIMPLE` levels 1 to 3.",
    )
    shed_sign: Literal["positive", "negative"] = Field(
        "positive", description="The sign of a relative dispatch that asks for less power."
    )
    targets: list[Name] = Field(
        [],
        description=(
            "The server's groups, resources and parties that the whole site belongs to. Without "
            "them, 2.0b checks only `venID`."
        ),
    )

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
