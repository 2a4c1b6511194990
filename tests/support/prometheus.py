"""The real Prometheus and its promtool."""

import contextlib
import json
import subprocess
import urllib.error
import urllib.parse
import urllib.request

import yaml

from tests.support import PROJECT, free_port, require_tool, wait_for

MONITORING = PROJECT / "systemd" / "monitoring"


def fetch(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=60) as response:
        return response.read()


def promtool(*arguments, stdin=b""):
    command = [require_tool("promtool"), *map(str, arguments)]
    result = subprocess.run(command, input=stdin, capture_output=True, check=False)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()


def run_rule_tests(folder, tests):
    """`promtool test rules` on the shipped rules, with a sample every 30 s."""
    rules = {"rule_files": [str(MONITORING / "alerts.yml")], "evaluation_interval": "30s"}
    path = folder / "rule_tests.json"
    path.write_text(json.dumps(rules | {"tests": [{"interval": "30s"} | t for t in tests]}))
    promtool("test", "rules", path)


def selector(name, labels):
    return f"{name}{{{','.join(f'{key}={json.dumps(value)}' for key, value in labels.items())}}}"


def dashboard_queries():
    """As Grafana would send them, with its variables filled in."""
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel.get("targets", [])]
    return [t["expr"].replace("$site", "XX-.*").replace("$__rate_interval", "1m") for t in targets]


class Prometheus:
    """The shipped configuration, with another target and a quicker pace."""

    def __init__(self, folder, target, site):
        config = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
        config["global"] = dict.fromkeys(config["global"], "1s")
        config["rule_files"] = [str(MONITORING / name) for name in config["rule_files"]]
        (tower,) = config["scrape_configs"][0]["static_configs"]
        tower["targets"], tower["labels"]["site"] = [target], site
        (folder / "prometheus.yml").write_text(json.dumps(config))
        self._address = f"127.0.0.1:{free_port()}"
        with (folder / "prometheus.log").open("wb") as log:
            self._process = subprocess.Popen(
                [
                    require_tool("prometheus"),
                    f"--config.file={folder / 'prometheus.yml'}",
                    f"--storage.tsdb.path={folder / 'prometheus'}",
                    f"--web.listen-address={self._address}",
                ],
                stderr=log,
            )

    def close(self):
        self._process.kill()
        self._process.wait()

    def api(self, path, **query):
        def attempt():
            assert self._process.poll() is None, "Prometheus has ended"
            with contextlib.suppress(ConnectionError, urllib.error.URLError):  # it is starting
                return fetch(f"http://{self._address}/-/ready")

        wait_for(attempt)
        url = f"http://{self._address}/api/v1/{path}?{urllib.parse.urlencode(query)}"
        return json.loads(fetch(url))["data"]

    def query(self, expression):
        found = self.api("query", query=expression)["result"]
        return [(each["metric"], float(each["value"][1])) for each in found]
