"""Serve a simulated fleet over real MQTT and Modbus, by the same profiles that read it."""
