"""A real Prometheus scrapes a real worker, and every query that we ship is run against it."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
import yaml

from scripts.kafka import free_ports
from tests.support.needs import ROOT, lacking
from tests.support.observed import eventually, get, metric
from tests.support.prometheus import query

FOLDER = ROOT / "deploy" / "prometheus"
RULES = [rule for group in yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/streamer.json").read_text())
PANEL_QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]


def program(name):
    return shutil.which(name) or lacking(f"no {name} on the PATH: Debian's package is prometheus")


def promtool(*arguments, given=None):
    done = subprocess.run([program("promtool"), *arguments], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def running(*command):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def urls(tmp_path_factory):
    """Of a worker under load, and of a Prometheus with our configuration but for the target and the interval."""
    folder, server = tmp_path_factory.mktemp("prometheus"), program("prometheus")
    worker, prometheus = (f"127.0.0.1:{port}" for port in free_ports(2))
    config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "1s"
    config["rule_files"] = [str(FOLDER / name) for name in config["rule_files"]]
    del config["scrape_configs"][0]["dns_sd_configs"]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [worker]}]
    (folder / "config.yml").write_text(yaml.safe_dump(config))
    flags = f"--config.file={folder}/config.yml", f"--storage.tsdb.path={folder}", f"--web.listen-address={prometheus}"
    demo = sys.executable, "-m", "streamer", "demo", f"--http-port={worker.split(':')[1]}", "--bound-cpu=0.5"
    with running(*demo) as process, running(server, *flags):

        def scraped_twice():
            assert process.poll() is None
            return query(f"http://{prometheus}", "count_over_time(streamer_certificate_ratio[1m]) > 2")

        eventually(scraped_twice, "Prometheus to scrape a certificate")
        yield f"http://{worker}", f"http://{prometheus}"


def test_the_configuration_is_valid_and_the_alerts_pass_their_unit_tests():
    assert f"{len(RULES)} rules found" in promtool("check", "config", FOLDER / "prometheus.yml")
    assert "SUCCESS" in promtool("test", "rules", FOLDER / "alerts_test.yml")


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_an_alert_has_a_unit_test_and_a_runbook(rule):
    assert f"alertname: {rule['alert']}\n" in (FOLDER / "alerts_test.yml").read_text()
    page, anchor = rule["annotations"]["runbook"].split("#")
    assert anchor == rule["alert"].lower()
    assert f"\n### {rule['alert']}\n" in (ROOT / page).read_text()


def test_promtool_finds_nothing_wrong_with_the_metrics(urls):
    assert metric(urls[0], "streamer_events_total") > 0
    assert promtool("check", "metrics", given=get(f"{urls[0]}/metrics")[1]) == ""


def test_every_query_runs_and_reads_series_that_exist(urls):
    for expression in PANEL_QUERIES + [rule["expr"] for rule in RULES]:
        filled = expression.replace("$region", "default").replace("$__rate_interval", "1m")
        assert query(urls[1], filled) or expression not in PANEL_QUERIES, expression
        selectors = re.findall(r"streamer_\w+(?:\{[^}]*\})?", filled)
        assert selectors, expression
        assert [selector for selector in selectors if not query(urls[1], selector)] == []


def test_the_dashboard_finds_its_regions(urls):
    series, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", DASHBOARD["templating"]["list"][1]["query"]).groups()
    assert query(urls[1], f'{series}{{{label}="default"}}') == [1]
