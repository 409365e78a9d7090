"""The Kafka worker: who owns a region, how its work is committed, and how it is restored. See docs/worker.md."""
