"""A config file that is no set of settings gets one line and status 2, and its secrets are never printed."""

import sys

import pytest
from click.testing import CliRunner

from streamer.cli.main import main, streamer

FILES = {
    "nested lists": ("seed = " + "[" * 5000 + "]" * 5000, "is nested too deeply"),
    "nested inline tables": ("columns = " + "{a = " * 5000 + "1" + "}" * 5000, "is nested too deeply"),
    "a dotted key": ("columns" + ".a" * 5000 + " = 1", "is nested too deeply"),
    "a dotted table": ("[columns" + ' . "a"' * 5000 + "]", "is nested too deeply"),
    "a dotted key in an inline table": ("columns = {a" + ".a" * 2000 + " = 1}", "is nested too deeply"),
    "a number of 5,000 digits": ("seed = " + "9" * 5000, "is not TOML"),
    "a null in a path": ('summary = "a\\u0000b"', "summary holds a null character"),
    "a file of data": ("# a line\n" * 2**21, "is over 16 MiB"),
}


@pytest.mark.parametrize("name", FILES)
def test_one_line_and_status_2(name, tmp_path, monkeypatch, capsys):
    text, cause = FILES[name]
    (tmp_path / "streamer.toml").write_text(text)
    monkeypatch.setattr(sys, "argv", ["streamer", "replay", "-", "--config", str(tmp_path / "streamer.toml")])
    with pytest.raises(SystemExit) as stopped:
        main()
    (line,) = capsys.readouterr().err.splitlines()
    assert (stopped.value.code, cause in line) == (2, True)


@pytest.mark.parametrize(
    "line",
    [
        'sasl-password = "hunter2"',
        'ssl-key-password = "hunter2"',
        'oauth-client-secret = "hunter2"',
        'schema-registry-password = "hunter2"',
        'schema-registry = "https://ann:hunter2@127.0.0.1"',
        'kafka-option = ["sasl.password=hunter2"]',
    ],
)
def test_help_shows_no_secret_of_the_config_file(line, tmp_path):
    (tmp_path / "streamer.toml").write_text(line)
    result = CliRunner().invoke(streamer, ["run", "--config", str(tmp_path / "streamer.toml"), "--help"])
    assert "[default: client-events]" in " ".join(result.stdout.split())
    assert "hunter2" not in "".join(result.stdout.split())
