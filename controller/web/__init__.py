"""The dashboard and the HTTP API of a running service."""
