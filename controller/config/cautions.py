"""Settings that are allowed, but are more often a slip than meant."""

from controller.config.site import Site

_SHORT_LOCK_S = 60.0


def cautions(site: Site) -> list[str]:
    config, found = site.config, []
    for key in ("min_on", "min_off", "override_hold"):
        values = [getattr(config.limits, key), *(getattr(d, key) for d in config.devices)]
        shortest_s = min(value for value in values if value is not None)
        if config.devices and shortest_s < _SHORT_LOCK_S:
            found.append(f'{key} is only {shortest_s:g} seconds. Minutes are written like "3m".')
    for device, wired in zip(config.devices, site.wiring.devices, strict=True):
        step = device.step or wired.endpoint.profile.setpoint.step
        reach_c = config.limits.max_offset if device.max_offset is None else device.max_offset
        if not wired.relay and device.unit != "F" and reach_c < step:
            found.append(f"max_offset is below one step of {device.name!r}, so it cannot be used.")
            break
    reference = config.reference
    if reference and (reference.capacity_kw or 0) > (reference.baseline_kw or float("inf")):
        found.append("capacity_kw is above baseline_kw, which asks for negative power.")
    return found
