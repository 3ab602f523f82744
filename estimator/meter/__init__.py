"""The one way from a meter to the fleet's estimated power."""
