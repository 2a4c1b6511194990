"""The real Prometheus on the demo."""

import contextlib
import signal
import subprocess
import time

import pytest

from tests.support import TOWERD, free_port, wait_for
from tests.support.prometheus import Prometheus, dashboard_queries, fetch, promtool


@pytest.mark.long
def test_every_query_of_the_dashboard_has_data_and_no_alert_fires(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    command = [*TOWERD, "demo", "--dir", tmp_path / "demo", "--listen", address]
    with subprocess.Popen(command) as demo, contextlib.ExitStack() as stack:
        stack.callback(demo.send_signal, signal.SIGINT)
        server = stack.enter_context(contextlib.closing(Prometheus(tmp_path, address, "XX-Dem")))
        empty = dashboard_queries()

        def all_have_data():
            time.sleep(2)
            empty[:] = [query for query in empty if not server.query(query)]
            return not empty

        with contextlib.suppress(AssertionError):
            wait_for(all_have_data, 900)
        assert empty == []
        promtool("check", "metrics", stdin=fetch(f"http://{address}/metrics"))
        assert server.query('max_over_time(ALERTS{alertstate="firing"}[1h])') == []
        assert server.query("max_over_time(towerd_problems[1h]) > 0") == []
