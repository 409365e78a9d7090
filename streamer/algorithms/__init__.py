"""The algorithms and what they share. No Kafka, settings, clock or logging."""
