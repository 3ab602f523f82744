"""Programs for working on thermofleet. They are not installed with it."""
