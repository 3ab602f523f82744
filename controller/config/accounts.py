"""The devices that share a cloud's rate limit, and how many of them can be steered at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from controller.config.site import Site
from device_drivers.hass.clouds import CLOUDS, Account, Allowance
from device_drivers.types import Quota

_WRITES_PER_HOUR = 6.0
"""What one thermostat takes while it is steered, put-backs included."""


def accounts_of(site: Site, recognised: Mapping[int, str] | None = None) -> dict[int, Account]:
    """By row, for each device whose integration is in the site's file, or has been `recognised`."""
    accounts = {}
    for row, (device, wired) in enumerate(
        zip(site.config.devices, site.wiring.devices, strict=False)
    ):
        integration = device.options.get("integration") or (recognised or {}).get(row, "")
        if integration in CLOUDS and not wired.relay:
            accounts[row] = Account(device.link, integration)
    return accounts


def unspent_quotas(accounts: Mapping[int, Account]) -> list[Quota]:
    sharing = defaultdict[Account, list[int]](list)
    for row, account in accounts.items():
        sharing[account].append(row)
    quotas = (Allowance().quota(account, rows, 0.0) for account, rows in sharing.items())
    return [quota for quota in quotas if quota]


def most_steered(quota: Quota) -> int:
    return int(quota.writes_per_hour / _WRITES_PER_HOUR)


def crowded(quotas: Iterable[Quota]) -> Iterator[str]:
    """A caution for each limit that too many devices share."""
    for quota in quotas:
        if quota.rows.size > most_steered(quota):
            yield (
                f"{quota.rows.size} devices share the rate limit of {quota.name}. Its "
                f"{quota.writes_per_hour:.0f} writes an hour steer only about "
                f"{most_steered(quota)} of them, so expect "
                f"{100 * most_steered(quota) / quota.rows.size:.0f} % of their capacity. "
                "Give each home its own account and link."
            )
