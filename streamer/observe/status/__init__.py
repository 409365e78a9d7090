"""The status page: its files, and the data that they draw."""
