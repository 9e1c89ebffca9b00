"""A simulated roof, inverter and weather service."""
