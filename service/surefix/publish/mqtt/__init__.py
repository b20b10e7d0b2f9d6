"""MQTT: the outlet, its connection, and the embedded broker."""
