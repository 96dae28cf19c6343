"""What data means: axes, calendars, units, presets and provenance."""
