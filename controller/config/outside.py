"""The tables of `site.toml` that face people and the grid."""

from datetime import time
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.config.values import Name, Share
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


class OpenAdr(Table):
    url: str = Field(pattern="^https?://[^@]+$")
    ven_name: Name
    cert_file: str | None = None
    key_file: str | None = None
    ca_file: str | None = None
    vtn_fingerprint: str | None = None
    level_shares: list[Share] = Field([0.1, 0.2, 0.3], min_length=3, max_length=3)
    shed_sign: Literal["positive", "negative"] = "positive"
    targets: list[Name] = []
