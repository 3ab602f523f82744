# Prometheus alert rules. They expect the scrape job to be named "thermofleet".
groups:
  - name: thermofleet
    rules:
      - alert: ThermofleetDown
        expr: up{job="thermofleet"} == 0 or absent(up{job="thermofleet"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The service does not answer. Thermostats may be left shifted.
      - alert: ThermofleetUnhealthy
        expr: thermofleet_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The cycle has stalled, or an alarm stops control. /healthz names it.
      - alert: ThermofleetHomeLeftChanged
        expr: thermofleet_active_alarms{kind="left-changed"} > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: A thermostat is not as its occupant left it, and needs a person.
      - alert: ThermofleetAlarm
        expr: thermofleet_active_alarms{kind=~"commitment|limit|overload|feed|config|openadr|notify|clock"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} alarm is active."
      - alert: ThermofleetDevicesUnheard
        expr: thermofleet_heard < 0.8 * thermofleet_devices
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over a fifth of the devices are not heard.
