"""MQTT, with or without TLS."""
