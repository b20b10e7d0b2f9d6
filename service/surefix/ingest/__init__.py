"""Byte sources that reconnect."""
