"""Know the fleet: each device, the population, its power and its baseline."""
