import json
import subprocess
import sys
import time
import urllib.request


def test_the_demo_serves_clients_and_stops_cleanly(tmp_path):
    command = [sys.executable, "-m", "streamer", "demo", "--http-port", "0", "--clients", "50"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as demo:
        try:
            url = json.loads(demo.stderr.readline())["url"]
            while b'streamer_reconnections_total{region="default"} 0.0' in (metrics := scrape(direct, url)):
                time.sleep(0.2)
        finally:
            demo.terminate()
        assert "in-memory broker" in demo.communicate()[1]
    assert demo.returncode == 0
    assert b'streamer_region_owned{region="default"} 1.0' in metrics


def scrape(opener, url):
    """Once the region is registered."""
    while b"streamer_reconnections_total{" not in (metrics := opener.open(f"{url}metrics").read()):
        time.sleep(0.2)
    return metrics
