"""Files that a forecast hub takes as they are, from its `tasks.json`."""
