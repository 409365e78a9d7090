"""Facility location over a stream of joins and leaves."""
