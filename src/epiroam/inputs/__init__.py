"""Users' files as they come: tables, numbers, times, zones and series."""
