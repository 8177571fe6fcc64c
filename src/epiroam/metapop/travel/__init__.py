"""A day's travel, by one matrix or link by link."""
