"""Mistakes in setting the worker up. All are found before it connects."""

import socket
import subprocess
import sys

import click
import pytest

from harness.checks.committed import write_facilities
from streamer.brokers.connection import Connection
from streamer.brokers.secret import Secret
from streamer.cli.main import streamer
from streamer.cli.options import kafka as kafka_options
from streamer.model.errors import SetupError

SASL = "--security-protocol SASL_SSL --sasl-username me"
OAUTH = "--security-protocol SASL_SSL --sasl-mechanism OAUTHBEARER"
OIDC = f"{OAUTH} --oauth-client-id me --oauth-client-secret hunter2"
TWO = '[[region]]\nname = "a"\ninput-topic = "a"\n[[region]]\nname = "{}"\n{}'

MISTAKES = {
    "--bootstrap-servers ,": "no Kafka to connect to",
    "--bootstrap-servers 127.0.0.1:99999": "not plain HOST:PORT",
    "--bootstrap-servers me:hunter2@127.0.0.1:1": "not plain HOST:PORT",
    "--region a.b": "cannot name a region",
    "--region zürich": "cannot name a region",
    "--input-topic a/b": "set --input-topic",
    "--output-topic ..": "set --output-topic",
    f"--input-topic {'x' * 248}": "set --dead-letter-topic",
    "--group a:b": "set --state-topic",
    "--group= --state-topic s": "set --group",
    "--input-topic a.b --output-topic a_b": "a topic of its own",
    "--dead-letter-topic client-events": "a topic of its own",
    "--kafka-option hunter2": "NAME=VALUE",
    "--kafka-option isolation_level=read_uncommitted": "cannot set 'isolation.level'",
    "--kafka-option topic.acks=1": "cannot set 'acks'",
    "--kafka-option no.such=hunter2": "kafka-python has no option 'no.such'",
    "--kafka-option linger.ms=hunter2": "takes a whole number",
    "--kafka-option check.crcs=hunter2": "takes true or false",
    "--kafka-option no.such=hunter2 --kafka-client librdkafka": "No such configuration property",
    SASL: "needs --sasl-username, and --sasl-password",
    "--sasl-username me --sasl-password hunter2": "would ignore the SASL user",
    "--ssl-ca-file facilities.csv": "would ignore the TLS files",
    f"{SASL} --sasl-password-file absent": "cannot read absent",
    f"{SASL} --sasl-password-file empty": "empty is empty",
    f"{SASL} --sasl-password hunter2 --sasl-password-file empty": "keep one",
    "--security-protocol SSL --ssl-ca-file facilities.csv": "cannot load --ssl-ca-file",
    "--security-protocol SSL --ssl-cert-file absent --ssl-key-password hunter2": "cannot load --ssl-cert-file",
    "--security-protocol SSL --ssl-key-file empty": "needs its certificate",
    "--kafka-option group.instance.id=a": "cannot set 'group.instance.id'",
    OAUTH: "OAUTHBEARER needs --oauth-token-file, or else",
    f"{OAUTH} --oauth-token-file absent": "cannot read absent",
    f"{OAUTH} --oauth-token-file facilities.csv": "does not hold a bearer token",
    f"{OAUTH} --oauth-token-file token --oauth-client-secret hunter2": "keep one",
    f"{OAUTH} --oauth-token-file token --sasl-username me": "would ignore --sasl-username",
    f"{OAUTH} --oauth-token-file token --oauth-extension hunter2": "is not NAME=VALUE",
    f"{OIDC} --oauth-token-url http://me:hunter2@127.0.0.1:1/": "not a plain URL",
    f"{OIDC} --oauth-token-url http://127.0.0.1:1/ --oauth-parameter hunter2": "is not NAME=VALUE",
    f"{OIDC} --oauth-token-url http://127.0.0.1:1/ --oauth-parameter client_secret=hunter2": "cannot set client_secret",
    f"{OAUTH} --oauth-token-file token --oauth-parameter audience=kafka": "keep one",
    f"{OIDC} --oauth-token-url file:token": "not a plain URL",
    "--sasl-mechanism OAUTHBEARER --oauth-token-file token": "would ignore the token",
    f"{SASL} --sasl-password hunter2 --oauth-scope kafka": "PLAIN would ignore --oauth-scope",
    "--security-protocol SASL_SSL --sasl-mechanism AWS_MSK_IAM --aws-region a/b": "is no AWS region",
}
CONFIG_MISTAKES = {
    TWO.format("a", ""): "two regions are named 'a'",
    TWO.format("b", 'input-topic = "a"'): "a is the input-topic of region a, and a the input-topic of region b",
    TWO.format("b", 'state-topic = "streamer.a.state"'): "the state-topic of region b",
    TWO.format("b", 'output-topic = "a"'): "a the output-topic of region b",
    TWO.format("b", 'group = "other"'): "regions cannot differ in group",
    TWO.format("b", 'kafka-client = "librdkafka"'): "regions cannot differ in kafka-client",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in this process, against a port of ours where nothing listens."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamer.cli.commands.run.stop_on_signals", lambda: None)
    monkeypatch.setattr("streamer.cli.commands.run.reload_on_sighup", lambda: None)
    monkeypatch.setattr("streamer.cli.options.observe.start_logs", lambda _settings: None)
    write_facilities(tmp_path / "facilities.csv")
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "token").write_text("hunter2\n")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        servers = ["--bootstrap-servers", f"127.0.0.1:{unused.getsockname()[1]}"]
        usual = {"run": ["--facilities", "facilities.csv", "--http-port", "0"], "state": []}
        yield lambda *given, command="run": streamer.main(
            [command, *servers, *usual[command], *given], standalone_mode=False
        )


@pytest.mark.parametrize("arguments", MISTAKES, ids=lambda arguments: arguments[-70:])
def test_a_mistake_names_its_fix_and_no_secret(run, arguments):
    with pytest.raises(SetupError, match=MISTAKES[arguments]) as raised:
        run(*arguments.split())
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("config", CONFIG_MISTAKES, ids=CONFIG_MISTAKES.get)
def test_regions_that_collide_are_refused(run, tmp_path, config):
    (tmp_path / "config.toml").write_text(config)
    with pytest.raises(SetupError, match=CONFIG_MISTAKES[config]):
        run("--config", "config.toml")


def test_librdkafka_absent_says_how_to_install_it(run, monkeypatch):
    monkeypatch.setattr(kafka_options, "find_spec", lambda _name: None)
    with pytest.raises(SetupError, match=r"pip install .*\[fast\]"):
        run("--kafka-client", "librdkafka")


def test_state_gives_up_when_no_broker_answers(run, monkeypatch):
    monkeypatch.setattr("streamer.brokers.connection.ASK_SECONDS", 0.2)
    with pytest.raises(click.ClickException, match="no broker answers"):
        run(command="state")


def test_secrets_do_not_show_in_a_connection():
    secret = Secret("hunter2")
    shown = repr(Connection("127.0.0.1:1", "SASL_PLAINTEXT", "PLAIN", "me", secret, options={"token": secret}))
    assert "me" in shown
    assert "hunter2" not in shown


def test_a_stopped_command_ends_with_status_0_however_long_python_would_take_to_shut_down():
    script = """
import atexit, os, signal
from streamer.cli import main
from streamer.worker.shutdown import stop_on_signals
def command(**_):
    stop = stop_on_signals()
    os.kill(os.getpid(), signal.SIGTERM)
    stop.wait()
    print("last words", end="")
atexit.register(signal.raise_signal, signal.SIGALRM)  # as if the deadline came then
main.streamer.main = command
main.main()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, "last words" in done.stdout) == (0, True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's C library")
@pytest.mark.parametrize(("client", "status"), [("librdkafka", 2), ("kafka-python", 99)])
def test_no_exit_handler_of_a_c_library_runs_under_librdkafkas_threads(client, status):
    script = """
import ctypes, runpy
libc = ctypes.CDLL(None)
libc["__cxa_atexit"](libc._exit, ctypes.c_void_p(99), None)  # stands for OpenSSL's
runpy.run_module("streamer", run_name="__main__")
"""
    arguments = ["state", "--bootstrap-servers", "127.0.0.1:1", "--kafka-client", client, "--kafka-option", "no.such=1"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert (done.returncode, "no.such" in done.stderr.replace("_", ".")) == (status, True), done.stderr
