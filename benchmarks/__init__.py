"""Speed, memory and quality, each against a baseline of the same run. `make bench` runs them all."""
