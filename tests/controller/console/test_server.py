"""The console's own server, with no browser."""

import http.client
import json
from urllib.parse import urlsplit

import pytest
from support import LINE, LOOPBACK, STEPS, wait_until

from beamctl.controller import Client, Server
from beamctl.controller._client.keys import KeyFolder


def send(url, method, path, body="{}", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    connection.request(method, path, body, {name.replace("_", "-"): value for name, value in headers.items()})
    with connection.getresponse() as response:
        answer = response.status, response.read().decode()
    connection.close()
    return answer


def token_of(url):
    return send(url, "GET", "/")[1].split('name="token" content="')[1].split('"')[0]


def ask(url, command, arguments):
    body = arguments if isinstance(arguments, str) else json.dumps(arguments)
    return json.loads(send(url, "POST", f"/api/{command}", body, X_Beamctl_Token=token_of(url))[1])


def test_no_other_sites_page_can_send_commands(lab):
    made = lab()
    url = made.url
    token = token_of(url)
    assert send(url, "GET", "/", Host="elsewhere.example")[0] == 400
    assert send(url, "POST", "/api/deploy")[0] == 403
    assert (
        send(url, "POST", "/api/deploy", X_Beamctl_Token=token, Origin="http://elsewhere.example")[0] == 403
    )
    assert send(url, "GET", "/api/deploy", X_Beamctl_Token=token)[0] == 405
    assert made.controller.status()["deployment"] is None
    assert ask(url, "deploy", {})["ok"]
    assert made.controller.status()["deployment"]


def test_bad_requests_are_refused_in_words(lab):
    url = lab().url
    fine_grid = {"sweep_deg": [-90, 90, 1], "elevation_sweep_deg": [-60, 60, 1]}
    for command, arguments, words in (
        ("backup", {}, "no such command"),
        ("status", "{", "not valid JSON"),
        ("status", [], "JSON object"),
        ("deploy", {"wait": False}, "no such argument"),
        ("download", {"kind": "pdf"}, "kind"),
        ("scan", fine_grid, "between 1 and 1500"),
    ):
        assert words in ask(url, command, arguments)["error"]["message"]


def test_a_page_that_lags_cannot_answer_the_next_instruction(lab):
    made = lab(has_turntable=False)
    job = made.other.call("calibrate", angles_deg=list(range(-60, 61, 20)), wait=False)["job"]

    def instruction():
        return made.other.call("job", job=job)["instruction"]

    first = wait_until(instruction)
    assert ask(made.url, "proceed", {"job": job, "instruction": first})["ok"]
    second = wait_until(instruction)
    late = ask(made.url, "proceed", {"job": job, "instruction": first})
    assert "answered already" in late["error"]["message"]
    assert instruction() == second != first


@pytest.mark.parametrize("role", ["control", "read"])
def test_under_keys_the_console_knows_the_name_that_the_daemon_gives_it(
    start, cleanup, serve_console, tmp_path, role
):
    KeyFolder(tmp_path / "keys").add("ada", role, tmp_path / "ada.key")
    server = cleanup.enter_context(Server(start(LINE + STEPS), LOOPBACK, keys=tmp_path / "keys"))
    url = serve_console(Client(server.endpoint, key=tmp_path / "ada.key", operator="login"))
    about = ask(url, "capabilities", {})["result"]
    assert (about["operator"], about["role"]) == ("ada", role)
