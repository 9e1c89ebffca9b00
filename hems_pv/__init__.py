"""Learns a home's solar roof from its inverter and forecasts what it will produce."""

__version__ = "0.1.0"
