import json
from urllib.parse import urlencode

from tests.support.observed import get


def query(url, expression):
    """The values of an instant query; none while Prometheus is starting."""
    status, text = get(f"{url}/api/v1/query?{urlencode({'query': expression})}")
    if status in (0, 503):
        return []
    assert status == 200, text
    return [float(series["value"][1]) for series in json.loads(text)["data"]["result"]]
