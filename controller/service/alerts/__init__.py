"""Alarms that the service raises itself, and the messages that tell people of all alarms."""
