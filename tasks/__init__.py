"""Prefect tasks: solve a batch of scenarios and write it; summarise a run."""

import os

# Prefect reads these when it is imported. With all four, it sends nothing to its makers.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS", "false")
# Arrow reads this when it is imported. Its own allocator holds on to several times what a run uses.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
