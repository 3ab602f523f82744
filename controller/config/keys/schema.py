"""The whole of `site.toml`. `make reference` writes its page from the fields' descriptions."""

from pydantic import Field

from controller.config.keys.devices import Device, LinkSection, Meter
from controller.config.keys.events import EventSection, ScheduleSection
from controller.config.keys.feeds import PricesSection, Reference, Weather
from controller.config.keys.groups import Group, memberships, site_meters
from controller.config.keys.interfaces import Notify, OpenAdr, Residents, Web
from controller.config.keys.limits import Limits
from controller.config.keys.settlement import Settlement
from controller.config.keys.simulation import Simulation
from controller.config.keys.site import Control, Log, SiteSection
from controller.config.keys.tuning import Model, PolicySection
from controller.config.keys.values import Name
from device_drivers.schema import Table


class Config(Table):
    site: SiteSection = Field(
        SiteSection(), description="What the site is called, and where its data is."
    )
    control: Control = Field(Control(), description="How the service runs.")
    limits: Limits = Field(
        Limits(), description="What residents agreed to, and what protects their equipment."
    )
    reference: Reference | None = Field(
        None, description="A grid signal. Give one of `file`, `link` with `topic`, or `synthetic`."
    )
    weather: Weather | None = Field(
        None, description="Give one of `outdoor_c`, `file`, `url`, or `link` with `topic`."
    )
    links: dict[str, LinkSection] = Field(
        {}, description="A broker, a gateway or a Home Assistant."
    )
    meters: list[Meter] = Field(
        [],
        description="They add up, except those of groups. Without any, ratings and plugs are used.",
    )
    devices: list[Device] = Field(
        [], description="One for each thermostat or relay. These are also a device list's columns."
    )
    groups: dict[Name, Group] = Field({}, description="A transformer or a feeder.")
    simulation: Simulation = Field(
        Simulation(), description="The houses of a dry run. Defaults are the `realistic` plant's."
    )
    model: Model = Field(Model(), description="What the estimator assumes.")
    policy: PolicySection = Field(PolicySection(), description="Settings of the strategies.")
    prices: PricesSection | None = Field(
        None, description="Give one of `file`, `url`, or `link` with `entity`."
    )
    schedule: ScheduleSection = Field(
        ScheduleSection(), description="How events, prices and a peak limit are planned."
    )
    events: list[EventSection] = Field([], description="A request to draw less for a while.")
    settlement: Settlement = Field(Settlement(), description="The markets' baselines.")
    web: Web = Field(Web(), description="The dashboard and the API.")
    openadr: OpenAdr | None = Field(None, description="A utility's OpenADR server.")
    notify: Notify | None = Field(None, description="Alarms sent to a person.")
    residents: Residents | None = Field(
        None, description="With this table, each home's private page is served."
    )
    log: Log = Field(Log(), description="How much is logged, and for how long.")

    @property
    def memberships(self) -> list[str | None]:
        """Each home's group, with the configured devices first."""
        of_devices = [device.group for device in self.devices]
        return memberships(self.groups, of_devices, self.simulation.devices)

    @property
    def site_meters(self) -> list[str]:
        homes = [device.group for device in self.devices]
        return site_meters(self.groups, homes, [meter.name for meter in self.meters])

    @property
    def dry_run_has_meter(self) -> bool:
        """A site that lists devices but no meter will have none."""
        has_meter = bool(self.site_meters or not self.devices)
        return has_meter if self.simulation.meter is None else self.simulation.meter
