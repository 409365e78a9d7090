"""The `streamer` command."""

import importlib
import io
import os
import sys
from contextlib import suppress

import click

from streamer.model.errors import SetupError
from streamer.worker.memory_tuning import collect_seldom
from streamer.worker.shutdown import exit_at_once, exit_if_signalled

_COMMANDS = ("run", "replay", "solve", "tune", "check", "compile", "state", "facility", "demo", "simulate")


class _Commands(click.Group):
    """The subcommands. Each is imported when it is used, so that `replay` does not wait for a Kafka client."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(importlib.import_module(f"streamer.cli.commands.{cmd_name}"), cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(package_name="streamer")
def streamer() -> None:
    """Keep a near-optimal choice of open facilities as clients join and leave, while moving few of them.

    Every option is also a variable (--input-topic is STREAMER_INPUT_TOPIC) and a key in --config FILE.toml.
    Flags beat variables, which beat the file.
    """


def run_process() -> None:
    """`main`, for a process that does nothing else."""
    try:
        main()
    except SystemExit as ending:
        # Destroying a librdkafka client can block, so some outlive the command. A normal exit would free OpenSSL's
        # locks under their threads, and one that is in a TLS handshake then crashes the process.
        if "streamer.brokers.librdkafka.broker" in sys.modules:
            with suppress(OSError):  # The normal exit reports output that cannot be written.
                exit_at_once(int(ending.code or 0))
        raise


def main() -> None:
    """Run a command. A mistake in set-up is one line and exit status 2."""
    collect_seldom()
    _buffer_stdout()
    try:
        status = streamer.main(prog_name="streamer", standalone_mode=False)
        exit_if_signalled()
        sys.exit(status)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.UsageError as error:
        _fail(f"{error.format_message()} See '{error.ctx.command_path if error.ctx else 'streamer'} --help'.", 2)
    except SetupError as error:
        _fail(str(error), 2)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        sys.exit(130)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Otherwise the flush at exit fails too.
        _fail(str(error), 1)


def _buffer_stdout() -> None:
    """Under PYTHONUNBUFFERED, a write that a signal interrupts drops the rest of its bytes. A buffer sends them on."""
    if isinstance(raw := getattr(sys.stdout, "buffer", None), io.FileIO):
        buffered = io.BufferedWriter(io.FileIO(raw.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(buffered, sys.stdout.encoding, sys.stdout.errors, line_buffering=True)


def _fail(message: str, status: int) -> None:
    click.echo(f"streamer: {' '.join(message.split())}", err=True)
    sys.exit(status)
