"""How a server is reached: the certificates, the secret and the limits on time."""

import os
import ssl
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from controller.config.keys.interfaces import OpenAdr
from controller.config.site import Site
from controller.errors import InputError
from device_drivers.urls import is_loopback

if TYPE_CHECKING:
    import aiohttp

LONGEST_REQUEST_S = 20.0


def client_secret(site: Site, section: OpenAdr) -> str:
    """Empty for a server that needs no log-in."""
    if not (name := section.client_secret_env):
        return ""
    if not (secret := os.environ.get(name)):
        raise InputError(f"{site.path}: openadr.client_secret_env: the variable {name} is not set.")
    return secret


def tls_context(site: Site, section: OpenAdr) -> ssl.SSLContext:
    """It trusts `ca_file`, or else the system's authorities, and shows `cert_file` if asked."""
    files = {key: getattr(section, key) for key in ("ca_file", "cert_file", "key_file")}
    paths = {key: site.file(name) for key, name in files.items() if name}
    for key, path in paths.items():
        if not path.is_file():
            raise InputError(f"{site.path}: openadr.{key}: no such file: {path}.")
    if "key_file" in paths and "cert_file" not in paths:
        raise InputError(f"{site.path}: openadr.key_file: give its cert_file too.")
    try:
        context = ssl.create_default_context(cafile=paths.get("ca_file"))
    except OSError:
        raise InputError(f"{site.path}: openadr.ca_file: it holds no PEM certificate.") from None
    try:
        if "cert_file" in paths:  # Without a password, OpenSSL would wait for one to be typed.
            context.load_cert_chain(paths["cert_file"], paths.get("key_file"), password="")
    except OSError:
        raise InputError(
            f"{site.path}: openadr: cert_file and key_file must be a PEM certificate and its own "
            "key, without a passphrase."
        ) from None
    return context


def http_session(
    url: str, tls: ssl.SSLContext, headers: dict[str, str] | None = None
) -> "aiohttp.ClientSession":
    """Its time-out is for a whole request, so it also ends an answer that drips."""
    import aiohttp

    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=tls),
        headers=headers,
        timeout=aiohttp.ClientTimeout(total=LONGEST_REQUEST_S),
        trust_env=not is_loopback(urlsplit(url).hostname or ""),
    )
