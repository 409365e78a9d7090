"""One region without a broker: events in, changes and state out."""
