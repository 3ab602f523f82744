"""The addresses at which people are reached, through Apprise."""

import logging
import os

from controller.config.site import Site
from controller.errors import InputError
from controller.inputs.text_files import read_text


class Recipients:
    """The addresses hold passwords, so they are only ever named by their service and number."""

    def __init__(self, site: Site) -> None:
        import apprise

        if (section := site.config.notify) is None:
            raise InputError(f"{site.path}: it names nobody to tell. Add a [notify] table.")
        where = f"${section.urls_env}" if section.urls_env else site.file(section.urls_file or "")
        text = os.environ.get(where[1:], "") if isinstance(where, str) else read_text(where, 2**16)
        lines = (line for line in text.splitlines() if not line.lstrip().startswith("#"))
        logging.getLogger("apprise").disabled = True
        self._recipients: dict[str, apprise.Apprise] = {}
        for number, url in enumerate(" ".join(lines).split(), 1):
            if not (recipient := apprise.Apprise()).add(url):
                raise InputError(
                    f"{where}: address {number} is not one that Apprise knows. "
                    "Write it like ntfys://HOST/TOPIC or mailtos://USER:PASSWORD@HOST."
                )
            self._recipients[f"{number} ({recipient[0].service_name})"] = recipient
        if not self._recipients:
            raise InputError(f"{where}: it holds no address for [notify].")

    def send(self, title: str, body: str, *, alarming: bool = False) -> dict[str, bool]:
        """Whether each took it."""
        import apprise

        kind = apprise.NotifyType.WARNING if alarming else apprise.NotifyType.INFO
        return {
            name: bool(recipient.notify(body, title, kind, body_format=apprise.NotifyFormat.TEXT))
            for name, recipient in self._recipients.items()
        }
