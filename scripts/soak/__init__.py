"""The soak test. `python -m scripts.soak` runs it."""
