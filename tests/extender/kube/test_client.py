"""These run the client against a mock server. tests/e2e/test_access.py compares it with kubectl."""

import json
import sys
import traceback
from base64 import b64decode, urlsafe_b64encode
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace

import pytest
from urllib3.util import parse_url

from extender.kube.client import api as client
from extender.kube.client.api import Api, ApiError, read
from extender.kube.client.kubeconfig import ClusterConfig
from extender.kube.client.transport import open_pool
from policies.core.errors import InputError
from tests.builders import run_snugfit

SECRET = "s3cr3t-t0ken"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server, login = self.server, self.headers.get("Authorization")
        server.logins.append(login)
        status = server.statuses.pop(0) if server.statuses else 200
        if login in server.refused:
            status = 401
        self.send_response(status)
        self.send_header("Retry-After", "7")
        self.end_headers()
        self.wfile.write(b'{"items": []}' if status == 200 else f"<p>{login}</p>".encode())

    do_PATCH = do_POST = do_DELETE = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.logins, server.statuses, server.refused, server.slept = [], [], set(), []
        server.url, server.config = f"http://127.0.0.1:{server.server_port}", tmp_path / "config"
        monkeypatch.setattr(client, "time", SimpleNamespace(sleep=server.slept.append))
        Thread(target=server.serve_forever, args=[0.005]).start()
        yield server
        server.shutdown()


def connect(server, user, /, **cluster):
    config = {
        "clusters": [{"name": "c", "cluster": {"server": server.url} | cluster}],
        "users": [{"name": "u", "user": user}],
        "contexts": [{"name": "x", "context": {"cluster": "c", "user": "u"}}],
        "current-context": "x",
    }
    server.config.write_text(json.dumps(config))
    return Api(str(server.config))


def plugin(program, **settings):
    command = {"command": sys.executable, "args": ["-ISc", program]}
    return {"exec": {"apiVersion": "client.authentication.k8s.io/v1"} | command | settings}


def counting_plugin(folder, **status):
    """Return a user whose plugin gives the tokens 1, 2, 3 and so on."""
    return plugin(
        f"import json; runs = open({str(folder / 'runs')!r}, 'a'); runs.write('.')\n"
        f"print(json.dumps({{'status': {{'token': str(runs.tell()), **{status}}}}}))"
    )


def failure(call):
    """Return the call's error, once it is clear that even its traceback shows no secret."""
    with pytest.raises((InputError, ApiError)) as caught:
        call()
    told = "".join(traceback.format_exception(caught.value))
    assert SECRET not in told
    return str(caught.value)


def test_a_token_file_is_read_anew_and_its_last_good_token_outlasts_it(server, tmp_path):
    token = tmp_path / "token"
    token.write_text("old\n")
    api = connect(server, {"tokenFile": "token"})
    for text in ("old\n", " new\r\n", "", "two\nlines"):
        token.write_text(text)
        read(api.pods)
    token.unlink()
    read(api.pods)

    assert server.logins == ["Bearer old"] + ["Bearer new"] * 4


def test_a_plugin_runs_once_and_once_more_for_all_who_are_refused(server, tmp_path):
    api = connect(server, counting_plugin(tmp_path))
    read(api.pods)
    read(api.pods)
    assert server.logins == ["Bearer 1"] * 2

    server.refused.add("Bearer 1")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: api.patch_pod("default", name, {}), "abcd"))
    assert server.logins.count("Bearer 2") == 4
    assert (tmp_path / "runs").read_text() == ".."


def test_a_plugin_may_print_null_for_what_it_lacks(server, tmp_path):
    read(connect(server, counting_plugin(tmp_path, clientCertificateData=None)).pods)

    assert server.logins == ["Bearer 1"]


def test_a_plugins_expired_token_is_not_sent(server, tmp_path):
    read(
        connect(server, counting_plugin(tmp_path, expirationTimestamp="2020-01-01T00:00:00Z")).pods
    )

    assert server.logins == ["Bearer 2"]


def test_a_401_is_tried_again_once_and_only_with_a_new_token(server, tmp_path):
    server.statuses = [401] * 9
    for user in (counting_plugin(tmp_path), {"token": "fixed"}):
        with pytest.raises(ApiError, match=r"^401"):
            read(connect(server, user).pods)

    assert server.logins == ["Bearer 1", "Bearer 2", "Bearer fixed"]


def test_a_plugin_that_breaks_later_fails_the_call_and_not_the_process(server, tmp_path):
    (tmp_path / "said").write_text('{"status": {"token": "t"}}')
    api = connect(server, plugin(f"print(open({str(tmp_path / 'said')!r}).read())"))
    (tmp_path / "said").write_text(SECRET)
    server.statuses = [401]

    with pytest.raises(ApiError, match="did not print an ExecCredential"):
        read(api.pods)


def test_an_auth_providers_token_and_a_password_are_sent(server):
    token = "e30." + urlsafe_b64encode(b'{"exp": 99999999999}').decode().strip("=") + ".c2ln"
    read(connect(server, {"auth-provider": {"name": "oidc", "config": {"id-token": token}}}).pods)
    read(connect(server, {"username": "a", "password": "b"}).pods)

    assert server.logins == [f"Bearer {token}", "Basic YTpi"]


def test_a_password_is_sent_as_utf_8_and_may_be_empty(server):
    for password in ("€", ""):
        read(connect(server, {"username": "zoë", "password": password}).pods)

    assert [b64decode(login.split()[1]).decode() for login in server.logins] == ["zoë:€", "zoë:"]


def test_a_plugins_prompt_reaches_the_user_even_with_no_terminal(server, capfd):
    answer = """print('{"status": {"token": "t"}}')"""
    connect(server, plugin(f"import sys; print('Visit a page', file=sys.stderr); {answer}"))

    assert "Visit a page" in capfd.readouterr().err


def test_no_credential_crosses_a_network_in_clear(server):
    """The mock is the proxy here, so the name is never looked up."""
    proxy, server.url = server.url, "http://cluster.invalid"
    read(connect(server, {"token": SECRET}, **{"proxy-url": proxy}).pods)

    assert server.logins == [None]


@pytest.mark.parametrize(
    ("user", "cause"),
    [
        ({"token": f"{SECRET}\nmore"}, "the token is not one line"),
        ({"token": f"{SECRET}€"}, "the token is not one line"),
        ({"token": [SECRET]}, "Expected `str`, got `array` - at `$.users[0].user.token`"),
        ({"tokenFile": "lines"}, "the token in tokenFile is not one line"),
        ({"tokenFile": "binary"}, "the token in tokenFile is not one line"),
        ({"tokenFile": "empty"}, "the file that tokenFile names is empty"),
        ({"tokenFile": SECRET}, "the file that tokenFile names: No such file"),
        ({"tokenFile": f"{SECRET}\0"}, "the file that tokenFile names: that is no path"),
        ({"client-certificate": "lines", "client-key": SECRET}, "the file that client-key names"),
        ({"client-key-data": SECRET}, "Invalid base64"),
        ({"auth-provider": {"name": "oidc", "config": {"id-token": SECRET}}}, "gave no token"),
        (plugin(f"print({SECRET!r})"), "did not print an ExecCredential"),
        (plugin(f"print({SECRET!r}); raise SystemExit(3)"), "failed with exit code 3"),
        (plugin(f"""print(r'{{"status": {{"token": "{SECRET}\\n."}}}}')"""), "is not one line"),
        (plugin("""print('{"status": {}}')"""), "gave neither a token nor a certificate"),
        (plugin(SECRET, command="./absent", installHint="Get it."), "directory. Get it."),
        (plugin(SECRET, interactiveMode="Always"), "needs a terminal"),
        ({"token": SECRET, "as-groups": ["g"]}, "need a user in `as`"),
        ({"token": SECRET, "as": "a\nb"}, "cannot impersonate"),
    ],
)
def test_a_bad_user_gets_its_cause_and_shows_no_secret(server, tmp_path, monkeypatch, user, cause):
    monkeypatch.setattr("os.isatty", lambda _: False)
    (tmp_path / "lines").write_text(f"{SECRET}\n{SECRET}\n")
    (tmp_path / "binary").write_bytes(SECRET.encode() + b"\xff\0")
    (tmp_path / "empty").write_text("\n")

    assert cause in failure(lambda: connect(server, user))
    assert server.logins == []


@pytest.mark.parametrize(
    ("cluster", "cause"),
    [
        ({"server": ""}, "gives the cluster 'c' no server"),
        ({"server": f"https://u:{SECRET}@127.0.0.1:port"}, "no server like https://HOST:PORT"),
        ({"proxy-url": f"ftp://u:{SECRET}@127.0.0.1"}, "proxy-url is not like"),
        ({"proxy-url": f"http://u:{SECRET}@127.0.0.1:port"}, "proxy-url is not like"),
        ({"certificate-authority": "absent"}, "certificate-authority names: No such file"),
        ({"certificate-authority": "config"}, "is not a PEM certificate"),
        ({"certificate-authority": "config", "insecure-skip-tls-verify": True}, "cannot have both"),
    ],
)
def test_a_bad_cluster_gets_its_cause_and_shows_no_secret(server, cluster, cause):
    server.url = server.url.replace("http:", "https:")

    assert cause in failure(lambda: connect(server, {}, **cluster))


def test_a_bad_client_key_is_not_shown(server):
    server.url = server.url.replace("http:", "https:")
    user = {"client-certificate": "config", "client-key": "config", "token": SECRET}

    assert "are not a PEM pair" in failure(lambda: connect(server, user))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"users:\n- user:\n    token: {SECRET}: x", "not YAML at line 3"),
        (f"token: *{SECRET}", "not YAML at line 1"),
        (f"token: !!int {SECRET}", "not YAML"),
        (f"token: {SECRET}\0", "not YAML"),
        ("[" * 5000 + SECRET, "not YAML"),
        (SECRET, "Expected `object`, got `str`"),
        ("users: [{name: u}, {name: u}]", "2 of its users are named 'u'"),
        ("current-context: gone\ncontexts: [{name: here}]", "no context 'gone'; it has 'here'"),
        ("", "no kubeconfig selects a cluster"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_kubeconfig_gets_its_cause_and_shows_no_secret(tmp_path, monkeypatch, text, cause):
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    (tmp_path / "config").write_text(text)

    assert cause in failure(lambda: Api(str(tmp_path / "config")))


def test_a_kubeconfigs_text_in_place_of_its_path_is_not_shown():
    assert "cannot load the kubeconfig" in failure(lambda: Api(f"users:\n- token: {SECRET}"))


@pytest.mark.parametrize("path", [None, "/apis/batch/v1/jobs"])
def test_a_token_that_an_error_page_quotes_is_hidden(server, path):
    api, server.statuses = connect(server, {"token": SECRET}), [400]

    assert "Bearer [hidden]" in failure(lambda: read(api.lister(path) if path else api.pods))


@pytest.mark.parametrize(
    "command", [["release"], ["release", "--stop-admitting"], ["record", "--for=0.1", "--out=out"]]
)
def test_a_command_names_its_server_and_waits_as_long_as_it_is_asked_to(
    server, command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    connect(server, {})
    server.statuses = [429, 503] + [404] * 9
    said = run_snugfit(*command, f"--kubeconfig={server.config}", status=None).stderr

    assert server.slept == [7, 7]
    assert f"{server.url} (context x)" in said.splitlines()[0]


def test_a_throttled_patch_is_retried_ten_times_and_a_wake_up_never(server):
    api, server.statuses = connect(server, {}), [429] * 12
    for patch in (api.patch_pod_once, api.patch_pod):
        with pytest.raises(ApiError, match=r"^429") as caught:
            patch("default", "p", {})
        assert caught.value.retry_after == 7

    assert (server.statuses, server.slept) == ([], [7] * 10)


@pytest.mark.parametrize(
    ("host", "exempt", "is_proxied"),
    [
        ("api.example", "", True),
        ("api.example", "other, API.example", False),
        ("api.example", "example", False),
        ("api.example", "*.example", False),
        ("api.example", ".api.example", True),
        ("api.example", "ample", True),
        ("api.example", "*", False),
        ("api.example", "api.example:443", False),
        ("api.example:6443", "api.example:443", True),
        ("192.0.2.1", "192.0.2.0/24", False),
        ("[2001:db8::1]", "2001:db8::/32", False),
        ("192.0.2.1", "198.51.100.0/24", True),
        ("localhost", "", False),
        ("127.0.0.2", "", False),
    ],
)
def test_the_environments_proxy_is_used_unless_no_proxy_exempts_the_server(
    monkeypatch, host, exempt, is_proxied
):
    """A pool connects to nothing until it is used."""
    monkeypatch.setenv("HTTPS_PROXY", "proxy.example:3128")
    monkeypatch.setenv("NO_PROXY", exempt or ",")
    pool = open_pool(parse_url(f"https://{host}"), ClusterConfig(), None)

    assert (pool.proxy is not None) == is_proxied
