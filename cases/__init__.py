"""Case and study files, importers, sampling and bundled data."""
