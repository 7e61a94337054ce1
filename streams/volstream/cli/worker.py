"""`volstream worker`."""

import asyncio
import gc
import logging
import os
import sys
import threading
import traceback
from typing import Annotated

import typer
from prometheus_client import disable_created_metrics

from volmodels.errors import DataError
from volstream.cli.arguments import Host
from volstream.cli.console import notice
from volstream.cli.options import BarSizes, Config, Models
from volstream.doctor.checks import log_dangers
from volstream.errors import UserError
from volstream.kafka import transport
from volstream.kafka.worker import WorkerOptions, serve
from volstream.settings.loading import load_settings


def command(
    port: Annotated[
        int, typer.Option(min=1, max=65535, metavar="N", help="For /metrics, /healthz and /readyz.")
    ] = 6066,
    host: Host = "127.0.0.1",
    accept_loss: Annotated[
        bool,
        typer.Option(
            "--accept-loss",
            help="Continue from what Kafka holds, although prices or state were lost.",
        ),
    ] = False,
    hung_after: Annotated[
        int,
        typer.Option(
            min=1,
            metavar="SECONDS",
            help="/healthz fails if a step of the engine takes longer.",
        ),
    ] = 300,
    models: Models = None,
    bars: BarSizes = None,
    config: Config = None,
) -> None:
    """Turn the prices in Kafka into forecasts, with state in Redis.

    Start several to share the partitions. Missing topics are created.
    """
    settings = load_settings(config, models, bars)
    _start_logging()
    disable_created_metrics()
    # By default, the I/O thread would wait 5 ms for the engine to release the GIL.
    sys.setswitchinterval(0.001)
    gc.freeze()

    threading.Thread(target=log_dangers, args=[settings], daemon=True).start()
    code = 0
    try:
        asyncio.new_event_loop().run_until_complete(
            serve(settings, WorkerOptions(host, port, accept_loss, hung_after))
        )
    except (UserError, DataError) as error:
        notice(f"volstream: {error}")
        code = 2
    except Exception:
        traceback.print_exc()
        code = 1
    # An ordinary exit waits for every thread, and one may be waiting for an unreachable server.
    os._exit(code)


def _start_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("volstream").setLevel(logging.INFO)
    # The clients log every retry, ten times a second. The worker reports an outage once.
    for name in ("aiokafka", "kafka"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    for name in ("faust", "mode", transport.__name__):  # Faust logs under its subclasses' module
        logging.getLogger(name).setLevel(logging.ERROR)
