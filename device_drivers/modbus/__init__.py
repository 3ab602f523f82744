"""Modbus over TCP, serial RTU and RTU over TCP."""
