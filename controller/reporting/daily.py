"""The last 24 hours of a running site, in a few lines."""

from controller.cycle.status import Context
from controller.inputs.times.stamps import DAY_S, local_time
from controller.reporting.figures import shown_request
from controller.reporting.joined import JoinedLog
from controller.reporting.settlement.from_log import Settler


def day_in_words(context: Context) -> list[str]:
    """With the events that ended in them."""
    log, now_s = JoinedLog(context.engine, context.run), context.clock.epoch_s + context.clock.now()
    bins = log.bins(now_s - DAY_S, now_s, 900.0)
    lines = [
        f"Metered for {bins.metered_s.sum() / 3600:.1f} h, with {bins.kwh(bins.power_kw):.0f} kWh; "
        f"controlled for {bins.controlled_s.sum() / 3600:.1f} h.",
        f"{bins.writes.sum():.0f} writes, {bins.starts.sum():.0f} starts, "
        f"{bins.short_cycles.sum():.0f} short cycles.",
    ]
    ended = [event for event in log.events if now_s - DAY_S < event.end_s <= now_s]
    for row in Settler(log, ended, context.site.config.settlement).rows():
        start, kw = local_time(row["start_ms"] / 1000, log.zone), row["delivered_kw"]
        delivered = "was not metered" if kw is None else f"delivered {kw:.1f} kW"
        asked = shown_request(row, context.site.config.site.unit)
        lines.append(f"The event of {start} asked for {asked}, and {delivered}.")
    return lines
