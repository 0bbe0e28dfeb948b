"""The feeder model. Each module is a command of its own: `python -m benchmarks.feeder.NAME --help`."""
