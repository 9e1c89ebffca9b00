"""Reads PV power from devices and averages it into slots."""
