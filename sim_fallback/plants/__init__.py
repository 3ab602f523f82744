"""Houses with their units: ours, GridLAB-D's or a user's. `rooms.py` has what they all are."""
