"""Logs, metrics, HTTP routes and the status page."""
