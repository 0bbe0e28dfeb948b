"""A Prefect server for one command: on loopback, with a throw-away database, and gone with its parent.

It prints its API's URL once it listens, and ends when its standard input closes. Nobody will read its
history, so it runs no background service, has only the routes that a run calls, and makes its tables
directly instead of through the migrations. Each of these saves a second or more.
"""

import asyncio
import gc
import os
import shutil
import socket
import sys
import tempfile
import threading


def main() -> None:
    home = tempfile.mkdtemp(prefix="gridmend-prefect-")
    threading.Thread(target=_end_with_parent, args=(home,)).start()
    # None of the user's settings may apply: they could name a real database.
    os.chdir(home)
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ.update(
        PREFECT_HOME=home,
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_SERVER_UI_ENABLED="false",
        PREFECT_LOGGING_LEVEL="CRITICAL",
        PREFECT_SERVER_LOGGING_LEVEL="CRITICAL",
    )
    try:
        asyncio.run(_serve())
    except Exception as error:
        print(f"{type(error).__name__}: {error}", flush=True)


def _end_with_parent(home: str) -> None:
    sys.stdin.buffer.read()
    os.chdir(tempfile.gettempdir())
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


async def _serve() -> None:
    gc.disable()
    import uvicorn
    from fastapi import FastAPI
    from prefect.server.api import admin, artifacts, events, flow_runs, flows, root
    from prefect.server.database import provide_database_interface
    from sqlalchemy.orm import configure_mappers
    from sqlalchemy.schema import CreateIndex, CreateTable

    app = FastAPI(openapi_url=None)
    routes = [
        route for api in (admin, artifacts, events, flow_runs, flows, root) for route in api.router.routes
    ]
    app.mount("/api", FastAPI(routes=routes, openapi_url=None))
    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:
                if index.unique:
                    await connection.execute(CreateIndex(index, if_not_exists=True))
    configure_mappers()
    gc.freeze()
    gc.enable()
    listener = socket.create_server(("127.0.0.1", 0))
    print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)
    await uvicorn.Server(uvicorn.Config(app, lifespan="off", log_level="critical")).serve([listener])


if __name__ == "__main__":
    main()
