"""serve --metrics, and the Grafana dashboard."""

import http.client
import json
import re
import shutil
import socket
import subprocess

import pytest
from support.cli import NASTY, NASTY_ESCAPED, holder, samples
from support.store import PATIENCE, ROOT, madang, wait_until

DASHBOARD = json.loads((ROOT / "packaging" / "grafana" / "madang.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="there is no promtool")


def connect(store):
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(PATIENCE)
    connection.connect(str(store.scratch / "metrics"))
    return connection


def fetch(store, path="/metrics", method="GET"):
    client = http.client.HTTPConnection("localhost")
    with connect(store) as client.sock:
        client.request(method, path)
        response = client.getresponse()
        return response.status, response.read().decode()


def start_watched(make_store, **options):
    store = make_store(start=False, **options)
    store.arguments += ["--metrics", store.scratch / "metrics"]
    store.start()
    return store


@pytest.fixture
def watched(make_store):
    """A store with one key, which two clients of one awkward name pin and hold."""
    store = start_watched(make_store)
    store.put("k", b"12345")
    with holder(store, NASTY, "k"), holder(store, NASTY, "k"):
        yield store


def test_the_numbers_are_those_of_a_known_script(watched):
    assert watched.get("k") and not watched.get("absent")
    watched.wait_for(clients=2)
    found = samples(fetch(watched)[1])
    label = NASTY_ESCAPED.replace("\\", "\\\\").replace('"', '\\"')
    expected = {
        "madang_hits_total": 3,
        "madang_misses_total": 1,
        "madang_commits_total": 1,
        "madang_clients": 2,
        "madang_value_bytes": 5,
        "madang_capacity_bytes": 64 << 20,
        "madang_largest_free_extent_bytes": (64 << 20) - found["madang_region_bytes"],
        f'madang_client_pins{{client="{label}"}}': 2,
        f'madang_client_holds{{client="{label}"}}': 2,
    }
    assert {name: found[name] for name in expected} == expected


@needs_promtool
def test_promtool_accepts_the_metrics_and_the_dashboards_queries(watched, tmp_path):
    subprocess.run(["promtool", "check", "metrics"], input=fetch(watched)[1].encode(), check=True)
    plain = [query.replace("$__rate_interval", "1m") for query in QUERIES]
    rules = [{"record": f"query:{n}", "expr": query} for n, query in enumerate(plain)]
    (tmp_path / "rules").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules"], check=True)


def test_the_dashboard_and_the_manual_name_real_metrics(watched):
    found = samples(fetch(watched)[1])
    real = {name.split("{")[0] for name in found}
    assert all("madang_" in query for query in QUERIES)
    assert set(re.findall(r"madang_\w+", json.dumps(DASHBOARD))) <= real
    for label in set(re.findall(r"{{(\w+)}}", json.dumps(DASHBOARD))) - {"instance"}:
        assert any(f'{label}="' in name for name in found)
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    assert set(re.findall(r"madang_\w+", manual)) == real


def test_health_follows_the_manager(make_store):
    store = start_watched(make_store, separate_manager=True)
    assert fetch(store, "/health") == (200, "ok\n")
    store.manager.kill()
    wait_until(lambda: fetch(store, "/health")[0] == 503)
    assert samples(fetch(store)[1])["madang_manager_connected"] == 0
    store.manager.start()
    wait_until(lambda: fetch(store, "/health")[0] == 200)


def test_other_requests_are_refused_and_hold_nobody_up(make_store):
    store = start_watched(make_store)
    with connect(store) as stalled, connect(store) as babbling:
        stalled.sendall(b"GET /metr")
        babbling.sendall(bytes(range(256)))
        assert fetch(store, "/")[0] == 404
        assert fetch(store, method="POST")[0] == 405
        assert fetch(store, "/health", "HEAD") == (200, "")


def test_the_socket_is_private_and_follows_its_server(make_store):
    store = start_watched(make_store)
    path = store.scratch / "metrics"
    assert path.stat().st_mode & 0o777 == 0o600
    rival = madang("serve", "--dir", store.scratch / "rival", "--metrics", path, status=3)
    assert b"already in use" in rival.stderr
    store.restart()
    assert samples(fetch(store)[1])["madang_restarts_total"] == 1
    store.stop()
    assert not path.exists()


def test_a_port_alone_means_loopback(make_store):
    store = make_store("--metrics", ":0")
    port = re.search(r"metrics: listening on 127\.0\.0\.1 port (\d+)", store.log)[1]
    client = http.client.HTTPConnection("127.0.0.1", int(port), timeout=PATIENCE)
    client.request("GET", "/metrics")
    assert client.getresponse().getheader("Content-Type").startswith("text/plain; version=0.0.4")
    client.close()


def test_a_malformed_address_is_refused(tmp_path):
    done = madang("serve", "--dir", tmp_path / "store", "--metrics", "metrics.sock", status=3)
    assert b"Write HOST:PORT" in done.stderr
    assert not (tmp_path / "store").exists()
