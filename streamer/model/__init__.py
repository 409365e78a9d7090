"""Plain data. Imports nothing else of the project."""
