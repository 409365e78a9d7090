"""The fast back end, on librdkafka through confluent-kafka."""
