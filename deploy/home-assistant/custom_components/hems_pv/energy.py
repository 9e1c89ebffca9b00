"""The platform that the Energy dashboard asks for a solar forecast."""

from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant


async def async_get_solar_forecast(
    hass: HomeAssistant, config_entry_id: str
) -> dict[str, dict[str, int]] | None:
    entry = hass.config_entries.async_get_entry(config_entry_id)
    if entry is None or entry.state is not ConfigEntryState.LOADED:
        return None
    hours = entry.runtime_data.wh_hours
    return {"wh_hours": hours} if hours else None
