"""The `allotment` command: one module a subcommand."""

import io
import sys
import warnings
from collections.abc import Sequence

import click

from allotment._util.errors import InputError, InputTypeError, MissingExtraError
from allotment.cli.fit import fit
from allotment.cli.output import complain, refuse
from allotment.cli.replay import replay
from allotment.cli.reproduce import reproduce
from allotment.cli.run import run
from allotment.cli.simulate import simulate
from allotment.cli.size import size


@click.group(
    commands=[simulate, reproduce, fit, size, replay, run],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(package_name="allotment")
def cli() -> None:
    """Learn how to split a budget among recurring jobs."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. Bad input prints one line and exits with status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not cost the user a finished result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            # These are for the authors of the libraries, and a user can do nothing about them.
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda message, *_: complain(f"warning: {message}")
            cli.main(arguments, prog_name="allotment", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        refuse(error.format_message())
    except OSError as error:
        refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (InputError, InputTypeError, MissingExtraError) as error:
        refuse(str(error))
    except MemoryError:
        refuse("out of memory: ask for less, or free some")
    except click.Abort:
        sys.exit(130)
