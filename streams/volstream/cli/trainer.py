"""`volstream trainer`."""

import signal
import sys
from typing import Annotated

import typer
from prometheus_client import CollectorRegistry, disable_created_metrics, start_http_server

from volstream.cli.arguments import Host
from volstream.cli.console import notice
from volstream.cli.options import Config, Models
from volstream.errors import UserError
from volstream.listening import explaining_bind_errors
from volstream.settings.loading import load_settings
from volstream.state.connection import connect, explaining_errors
from volstream.training.rounds import networks, require_torch
from volstream.training.trainer import Trainer, TrainerMetrics


def command(
    once: Annotated[
        bool, typer.Option("--once", help="One round for each network, then exit.")
    ] = False,
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="For /metrics.")] = 9102,
    host: Host = "127.0.0.1",
    models: Models = None,
    config: Config = None,
) -> None:
    """Retrain networks on the history in Redis, and promote those that score better.

    Give it the same settings as the workers, which load a promoted version automatically.
    """
    settings = load_settings(config, models)
    require_torch("The trainer")
    if not networks(settings):
        raise UserError("None of the models in use is a network, so there is nothing to train.")
    disable_created_metrics()
    registry = CollectorRegistry()
    trainer = Trainer(settings, connect(settings.redis), TrainerMetrics(registry), _log)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # exiting releases the lease
    if once:
        with explaining_errors(settings.redis):
            trainer.run_once()
        return
    with explaining_bind_errors(host, port):
        start_http_server(port, host, registry)
    trainer.run_forever()


def _log(text: str) -> None:
    for line in text.splitlines():  # it may be a traceback
        notice(line)
