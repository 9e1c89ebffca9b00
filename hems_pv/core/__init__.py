"""The shared vocabulary: slot grid, series and forecast types, solar geometry."""
