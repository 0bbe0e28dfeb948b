"""The Dask cluster: starting it, keeping its jobs up, and watching its workers."""
