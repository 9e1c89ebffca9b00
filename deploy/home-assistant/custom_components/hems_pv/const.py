"""Names that the integration's modules share."""

DOMAIN = "hems_pv"
CONF_TOPIC = "topic"
DEFAULT_TOPIC = "hems-pv"
