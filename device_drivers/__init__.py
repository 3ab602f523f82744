"""Talk to devices: snapshot and command types, Modbus and MQTT links, and profiles as data."""
