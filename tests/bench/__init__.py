"""The benchmark. `tests/run bench` runs it."""
