"""The entry point, which gathers the commands and prints an error as one line."""

import gc
import io
import logging
import os
import sys
import warnings

import click

from ..errors import InputError, MlmcError
from ..options import whose_option
from ..stopping.abandon import has_loose_ends
from ..version import __version__
from . import compute, look, watch
from .outcome import BAD_INPUT, FAILED, INTERRUPTED


@click.group(
    commands=[
        *compute.COMMANDS,
        watch.status,
        watch.cancel,
        look.explain,
        look.show,
        look.plot,
        look.examples,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Try: mlmc-dask run disc --tol 1e-4",
)
@click.version_option(__version__, prog_name="mlmc-dask")
def cli() -> None:
    """Multilevel Monte Carlo for exit times, path payoffs and rare crossings of SDEs."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Greek name must not fail on an ASCII pipe.
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    logging.disable(logging.CRITICAL)  # Whatever Dask has to say reaches us as an error.
    gc.set_threshold(100_000)  # Imports make many objects and no garbage.
    code = exit_code(own_process=True)
    if has_loose_ends():  # A normal exit would wait for a busy compiler or a silent link.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    gc.freeze()  # Otherwise the exit would walk through all the objects again.
    sys.exit(code)


def exit_code(*, own_process: bool = False) -> int:
    try:
        return int(cli.main(prog_name="mlmc-dask", standalone_mode=False, obj=own_process) or 0)
    except click.ClickException as error:
        if isinstance(error, click.NoSuchOption) and (
            owners := whose_option(error.option_name.lstrip("-").replace("-", "_"))
        ):
            error = click.UsageError(f"No such option {error.option_name}{owners}", error.ctx)
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except (MlmcError, OSError) as error:
        click.echo(f"error: {error}", err=True)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
