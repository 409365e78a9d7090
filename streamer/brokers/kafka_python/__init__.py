"""The default back end, on kafka-python 3."""
