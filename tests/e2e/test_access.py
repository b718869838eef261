"""snugfit reaches the cluster that the real kubectl does, and as the same user."""

import json
import os
import shutil
import subprocess
import sys
from base64 import encodebytes

import pytest
import yaml

from extender.kube.client.api import Api, ApiError, read
from extender.kube.client.kubeconfig import find_access
from policies.core.errors import InputError
from tests.builders import SNUGFIT, run_process
from tests.e2e.build import binaries
from tests.e2e.certificates import self_signed
from tests.e2e.chart import AS_IN_A_POD, UNSHARE
from tests.e2e.control_plane import running_plane
from tests.e2e.tunnel import Tunnel

REVIEWS = "/apis/authentication.k8s.io/v1/selfsubjectreviews"
EXEC_V1 = "client.authentication.k8s.io/v1"


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    """Start a plane that takes the client certificates of alice and bob."""
    folder = tmp_path_factory.mktemp("plane")
    for name in ("alice", "bob"):
        self_signed(folder, name)
    (folder / "clients.crt").write_text("".join(c.read_text() for c in folder.glob("*.crt")))
    with running_plane(folder, f"--client-ca-file={folder}/clients.crt") as plane:
        yield plane


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Give the test an empty home, so that it finds no real cluster."""
    for name in ("KUBECONFIG", "KUBERNETES_SERVICE_HOST", "KUBERNETES_MASTER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(binaries().parents[1]))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def kubectl(*arguments):
    command = binaries() / "controlplane", "kubectl", *arguments, "-o=json"
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    print(done.stderr)
    return json.loads(done.stdout) if done.returncode == 0 else None


def write(path, current=None, **sections):
    config = {"apiVersion": "v1", "kind": "Config", "current-context": current}
    for section, entries in sections.items():
        config[section] = [{"name": name, section[:-1]: each} for name, each in entries.items()]
    path.parent.mkdir(exist_ok=True)
    path.write_text(yaml.safe_dump(config))


def write_one(path, plane, user, **cluster):
    cluster = {"server": plane.url, "certificate-authority": str(plane.certificate)} | cluster
    contexts = {"x": {"cluster": "c", "user": "u"}}
    write(path, "x", clusters={"c": cluster}, users={"u": user}, contexts=contexts)


def who(api):
    """Ask the server who we are. `Api` has no method for that, so this uses its transport."""
    body = {"apiVersion": "authentication.k8s.io/v1", "kind": "SelfSubjectReview"}
    response = api._transport.request("POST", api.host + REVIEWS, json=body)
    assert response.status == 201, response.data
    return response.json()["status"]["userInfo"]


def who_both_are(kubeconfig):
    theirs = kubectl("auth", "whoami", f"--kubeconfig={kubeconfig}")["status"]["userInfo"]
    assert who(Api(str(kubeconfig))) == theirs
    return theirs


@pytest.mark.parametrize(
    ("variable", "kubeconfig", "context", "reached"),
    [
        ("staging:prod", "", "", "staging"),
        ("prod:staging", "", "", "prod"),
        ("staging:prod", "", "prod", "prod"),
        ("staging:prod", "", "shared", "staging-shared"),
        ("prod:staging", "", "shared", "prod-shared"),
        (":absent:empty:comment:prod::staging:prod", "", "", "prod"),
        ("idle:prod:staging", "", "", "prod"),
        ("pointer:staging:prod", "", "", "prod"),
        ("idle:staging", "", "shared", "idle-shared"),
        ("tabs:staging", "", "", "prod"),
        ("dated", "", "", "prod"),
        ("staging", "prod", "", "prod"),
        ("", "", "", "home"),
        ("", "", "shared", "home-shared"),
        ("absent", "", "", None),
        ("idle", "", "", None),
        ("pointer:staging", "", "", None),
        ("broken:prod", "", "", None),
        ("twice:prod", "", "", None),
        (".kube:prod", "", "", None),
        ("prod/config:prod", "", "", None),
        ("prod", "absent", "", None),
        ("prod", "staging", "prod", None),
        ("", "staging:prod", "", None),
    ],
)
def test_the_kubeconfigs_lead_to_the_cluster_that_kubectl_chooses(
    home, monkeypatch, variable, kubeconfig, context, reached
):
    """`kubectl config view` connects to nothing, and nor does `find_access`."""
    for name in ("staging", "prod", "idle", "home"):
        write(
            home / (".kube/config" if name == "home" else name),
            "" if name == "idle" else name,
            clusters={
                name: {"server": f"https://{name}.invalid"},
                "shared": {"server": f"https://{name}-shared.invalid"},
            },
            users={"me": {"as": name}},
            contexts={
                name: {"cluster": name, "user": "me"},
                "shared": {"cluster": "shared", "user": "me", "namespace": name},
            },
        )
    prod = (home / "prod").read_text()
    odd = {"empty": "", "comment": "# x\n", "broken": "a: b: c", "pointer": "current-context: prod"}
    odd["twice"] = prod.replace("name: shared", "name: prod")
    odd["tabs"] = json.dumps(yaml.safe_load(prod), indent="\t")
    odd["dated"] = prod.replace(": prod\n", ": 2026-01-01\n")
    for name, text in odd.items():
        (home / name).write_text(text)
    monkeypatch.setenv("KUBECONFIG", variable)

    view = kubectl(
        "config", "view", "--minify", f"--kubeconfig={kubeconfig}", f"--context={context}"
    )
    if reached is None:
        assert view is None
        with pytest.raises(InputError):
            find_access(kubeconfig, context)
        return
    ours = find_access(kubeconfig, context)
    assert ours.server == view["clusters"][0]["cluster"]["server"] == f"https://{reached}.invalid"
    assert ours.user.as_user == view["users"][0]["user"]["as"]
    assert ours.namespace == view["contexts"][0]["context"].get("namespace", "default")


def test_release_changes_the_first_files_cluster_and_says_so(plane, home, monkeypatch):
    write_one(home / "staging", plane, {"token": plane.token})
    contexts = {"prod": {"cluster": "c", "user": "nobody"}}
    write(home / "prod", "prod", users={"nobody": {"token": "wrong"}}, contexts=contexts)
    monkeypatch.setenv("KUBECONFIG", "staging:prod")

    for flags, context, code in (([], "x", 0), (["--context=prod"], "prod", 2)):
        done = run_process(*SNUGFIT, "release", "--stop-admitting", *flags, status=code)
        assert done.stderr.startswith(f"Using {plane.url} (context {context}).")


def test_a_path_is_relative_to_the_file_that_names_it(plane, home, monkeypatch):
    cluster = {"server": plane.url, "certificate-authority": "ca.crt"}
    write(home / "a/config", clusters={"c": cluster})
    write(home / "b/config", "x", contexts={"x": {"cluster": "c", "user": "u"}})
    write(home / "c/config", users={"u": {"tokenFile": "token"}})
    shutil.copy(plane.certificate, home / "a/ca.crt")
    (home / "c/token").write_text(plane.token + "\n")
    monkeypatch.setenv("KUBECONFIG", "a/config:b/config:c/config")

    assert who(Api()) == kubectl("auth", "whoami")["status"]["userInfo"]


@pytest.mark.parametrize(
    ("files", "user", "namespace"),
    [
        ({}, "robot", "pods-own"),
        ({"KUBECONFIG": None}, "robot", "pods-own"),
        ({"KUBECONFIG": {"namespace": "team"}}, "robot", "team"),
        ({"KUBECONFIG": {"cluster": "c", "user": "u"}}, "admin", "pods-own"),
        ({".kube/config": {"cluster": "c", "user": "u", "namespace": "team"}}, "admin", "team"),
    ],
)
def test_in_a_pod_a_kubeconfig_comes_before_the_account(plane, home, files, user, namespace):
    plane.send(
        "POST", "/api/v1/namespaces/default/serviceaccounts", {"metadata": {"name": "robot"}}
    )
    (home / "token").write_text(plane.kubectl("create", "token", "robot"))
    (home / "namespace").write_text("pods-own")
    shutil.copy(plane.certificate, home / "ca.crt")
    host, port = plane.url.removeprefix("https://").split(":")
    env = os.environ | {"KUBERNETES_SERVICE_HOST": host, "KUBERNETES_SERVICE_PORT": port}
    clusters = {"c": {"server": plane.url, "certificate-authority": str(plane.certificate)}}
    for name, context in files.items():
        if name == "KUBECONFIG":
            env[name] = name
        if context:
            users = {"u": {"token": plane.token}}
            write(home / name, "x", clusters=clusters, users=users, contexts={"x": context})

    def in_a_pod(*command):
        command = *UNSHARE, "sh", "-c", AS_IN_A_POD, "sh", "pod", home, *command
        return run_process(*command, env=env, status=None).stderr

    # The robot is refused by name, and the admin finds no such pod.
    theirs = in_a_pod(plane.binary, "kubectl", "get", "pod", "absent", "-v=6")
    ours = in_a_pod(*SNUGFIT, "explain", "absent")
    assert f"/namespaces/{namespace}/pods/absent" in theirs
    assert namespace in ours
    assert ("default:robot" in ours) == ("default:robot" in theirs) == (user == "robot")


def test_impersonation_gives_the_user_that_it_gives_kubectl(plane, home):
    extra = {"example.com/scope": ["read", "a,b"]}
    user = {"as": "zoë", "as-uid": "7", "as-groups": ["a, b", "c"], "as-user-extra": extra}
    write_one(home / "config", plane, user | {"token": plane.token})

    assert who_both_are("config") == {
        "username": "zoë",
        "uid": "7",
        "groups": ["a, b", "c", "system:authenticated"],
        "extra": extra,
    }
    with pytest.raises(ApiError, match='User "zoë" cannot list'):
        read(Api("config").pods)


def test_a_token_file_comes_before_a_token_and_a_certificate_before_a_plugin(plane, home):
    (home / "token").write_text(plane.token)
    write_one(home / "config", plane, {"token": "stale", "tokenFile": "token"})
    assert who_both_are("config")["username"] == "admin"

    user = {"exec": {"apiVersion": EXEC_V1, "command": "false", "interactiveMode": "Never"}}
    user["client-certificate"] = str(plane.folder / "alice.crt")
    user["client-key-data"] = encodebytes((plane.folder / "alice.key").read_bytes()).decode()
    write_one(home / "config", plane, user)
    assert who_both_are("config")["username"] == "alice"


def write_plugin(plane, home, **cluster):
    """Write a plugin that prints the file `status`, and notes what it was told in `told`."""
    script = "import json, os, sys; told = json.loads(os.environ['KUBERNETES_EXEC_INFO'])\n"
    script += "print(json.dumps([told, sys.argv[1:], os.environ['A']]), file=open('told', 'a'))\n"
    script += "print(json.dumps(told | {'status': json.load(open('status'))}))\n"
    plugin = {"apiVersion": EXEC_V1, "command": "./plugin", "interactiveMode": "IfAvailable"}
    plugin |= {"args": ["a b"], "env": [{"name": "A", "value": "1"}], "provideClusterInfo": True}
    write_one(home / "kube/config", plane, {"exec": plugin}, **cluster)
    (home / "kube/plugin").write_text(f"#!{sys.executable}\n{script}")
    (home / "kube/plugin").chmod(0o755)


def test_a_plugin_is_told_what_kubectl_tells_it(plane, home):
    extension = {"name": "client.authentication.k8s.io/exec", "extension": {"audience": "x"}}
    write_plugin(plane, home, extensions=[extension])
    (home / "status").write_text(json.dumps({"token": plane.token}))

    assert who_both_are("kube/config")["username"] == "admin"
    theirs, ours = map(json.loads, (home / "told").read_text().splitlines())
    assert ours == theirs


def test_a_revoked_token_is_replaced_within_the_call(plane, home):
    write_plugin(plane, home)
    (home / "status").write_text(json.dumps({"token": "revoked"}))
    api = Api("kube/config")
    (home / "status").write_text(json.dumps({"token": plane.token}))

    assert json.loads(read(api.nodes))["kind"] == "NodeList"


def test_a_plugins_new_certificate_gets_new_connections(plane, home):
    def issue(name):
        status = {"expirationTimestamp": "2020-01-01T00:00:00Z"}
        status["clientCertificateData"] = (plane.folder / f"{name}.crt").read_text()
        status["clientKeyData"] = (plane.folder / f"{name}.key").read_text()
        (home / "status").write_text(json.dumps(status))

    write_plugin(plane, home)
    issue("alice")
    api = Api("kube/config")
    assert who(api)["username"] == "alice"
    issue("bob")
    assert who(api)["username"] == "bob"


def test_the_servers_certificate_is_checked(plane, home):
    wrong = {"certificate-authority": str(plane.folder / "bob.crt")}, {"tls-server-name": "other"}
    for cluster in (*wrong, {"certificate-authority": None}):
        write_one(home / "config", plane, {"token": plane.token}, **cluster)
        assert kubectl("auth", "whoami", "--kubeconfig=config") is None
        with pytest.raises(ApiError, match="CERTIFICATE_VERIFY_FAILED"):
            read(Api("config").nodes)


def test_the_authoritys_file_is_read_again_when_the_server_moves_to_a_new_root(plane, home):
    authority, old_root = home / "ca.crt", plane.certificate.read_text()
    authority.write_text(old_root)
    write_one(home / "config", plane, {"token": plane.token}, **{"certificate-authority": "ca.crt"})
    api = Api("config")
    assert who(api)["username"] == "admin"

    plane.apiserver.stop()
    names = "subjectAltName=IP:127.0.0.1,DNS:kubernetes"
    self_signed(plane.certificate.parent, "apiserver", "-addext", names)
    plane.apiserver.start()
    plane.wait_until_ready()
    new_root = plane.certificate.read_text()
    with pytest.raises(ApiError, match="CERTIFICATE_VERIFY_FAILED"):
        read(api.nodes)

    # While the file is being replaced, its last good content serves.
    for content in (old_root + new_root, "", new_root[:200], new_root):
        authority.write_text(content)
        assert who(api)["username"] == "admin"
    authority.write_text(old_root)
    with pytest.raises(ApiError, match="CERTIFICATE_VERIFY_FAILED"):
        read(api.nodes)


@pytest.mark.parametrize("scheme", ["socks5", "http"])
@pytest.mark.parametrize("setting", ["proxy-url", "HTTPS_PROXY"])
def test_a_server_that_only_a_proxy_can_find_is_reached(plane, home, monkeypatch, scheme, setting):
    cluster = {"server": "https://cluster.invalid", "tls-server-name": "kubernetes"}
    with Tunnel(int(plane.url.rpartition(":")[2])) as tunnel:
        url = f"{scheme}://me:p%40ss@127.0.0.1:{tunnel.server_address[1]}"
        if setting == "proxy-url":
            cluster[setting] = url
            monkeypatch.setenv("NO_PROXY", "*")  # It does not overrule the file.
        else:
            monkeypatch.setenv(setting, url)
        write_one(home / "config", plane, {"token": plane.token}, **cluster)

        assert who_both_are("config")["username"] == "admin"
        tunnel.shutdown()
    assert set(tunnel.asked) == {("me:p@ss", "cluster.invalid")}


def test_a_token_rotates_while_the_authoritys_file_is_damaged(plane, home):
    authority, token = home / "ca.crt", home / "token"
    shutil.copy(plane.certificate, authority)
    token.write_text("expired")
    write_one(home / "config", plane, {"tokenFile": "token"}, **{"certificate-authority": "ca.crt"})
    api = Api("config")

    authority.write_text(authority.read_text()[:200])
    token.write_text(plane.token)
    assert who(api)["username"] == "admin"
