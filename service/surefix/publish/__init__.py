"""MQTT, NMEA, corrections and webhooks."""
