"""Kafka behind one small interface (`base`), with three back ends: kafka-python, librdkafka and in-memory."""
