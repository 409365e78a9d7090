"""The commands and their settings."""
