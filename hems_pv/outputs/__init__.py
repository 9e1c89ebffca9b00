"""Views of the one forecast, and the MQTT and HTTP transports that carry them."""
