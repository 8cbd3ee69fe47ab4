"""Each recipe of the guide, with the real program."""

import json

from site_under_test import recipe, wait_for

OTEL_PROGRAM = """
from opentelemetry.exporter.otlp.proto.http._log_exporter import OTLPLogExporter
from opentelemetry.sdk._logs import LoggerProvider
from opentelemetry.sdk._logs.export import BatchLogRecordProcessor
from opentelemetry.sdk.resources import Resource
from opentelemetry._logs import SeverityNumber

provider = LoggerProvider(resource=Resource.create({"service.name": "billing"}))
provider.add_log_record_processor(BatchLogRecordProcessor(OTLPLogExporter()))
for order in range(600):
    provider.get_logger("orders").emit(
        body="refused", severity_number=SeverityNumber.ERROR, attributes={"order.id": order}
    )
provider.shutdown()
"""


def test_logger(packaged):
    packaged.sh(recipe("logger"))
    old, new = packaged.events("-s syslog", 2)
    assert (old["MESSAGE"], old["SYSLOG_IDENTIFIER"]) == ("key exported", "backup")
    assert (old["PRIORITY"], old["SYSLOG_FACILITY"], old["_RELAYED_UID"]) == ("4", "4", "0")
    assert new["MESSAGE"] == "order paid"
    assert packaged.events("SYSLOG_STRUCTURED_DATA.order@32473.id=41") == [new]


def test_nginx(packaged):
    (packaged.folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
        http {{
            {recipe("nginx", "nginx")}
            client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
            uwsgi_temp_path uwsgi; scgi_temp_path scgi;
            server {{ listen 127.0.0.1:8080; return 204; }}
        }}""")
    command = 'exec nginx -e stderr -p "$PWD" -c nginx.conf'
    packaged.start(command, "curl --fail http://127.0.0.1:8080/invoices/41")
    (event,) = packaged.events("-t nginx")
    assert event["MESSAGE"].startswith("127.0.0.1 - - [")
    assert '"GET /invoices/41 HTTP/1.1" 204' in event["MESSAGE"]
    assert event["_RELAYED_COMM"] == "nginx"


def test_rsyslog(packaged):
    own_socket = 'module(load="imuxsock" SysSock.Name="/run/rsyslog-input")\n'
    (packaged.folder / "rsyslog.conf").write_text(own_socket + recipe("rsyslog", "rsyslog"))
    packaged.start('exec rsyslogd -n -iNONE -f "$PWD/rsyslog.conf"', "test -S /run/rsyslog-input")
    packaged.sh("""
        logger -u /run/rsyslog-input -p mail.info unrelated
        logger -u /run/rsyslog-input -p authpriv.err -t su --id=7 'wrong password'
    """)
    (event,) = packaged.events("-s syslog")
    assert (event["MESSAGE"], event["SYSLOG_IDENTIFIER"]) == ("wrong password", "su")
    assert (event["SYSLOG_PID"], event["_RELAYED_COMM"]) == ("7", "rsyslogd")


def test_syslog_of_the_c_library(site):
    site.start_daemon()
    site.start_gateway("--syslog /run/dev/log")
    program = "import syslog; syslog.openlog('pam', syslog.LOG_PID); syslog.syslog('[a b] in')"
    inner = f'mount --bind /run/dev /dev && python3 -c \\"{program}\\"'
    site.sh(f'unshare --mount sh -c "{inner}"')
    (event,) = site.events("-t pam")
    assert (event["MESSAGE"], event["SYSLOG_PID"]) == ("[a b] in", event["_RELAYED_PID"])


def test_curl(packaged):
    first, again = (json.loads(packaged.sh(recipe("curl"))) for _ in range(2))
    (event,) = packaged.events("-s audit")
    assert (
        first
        == again
        == dict.fromkeys(["first_seq", "last_seq"], int(event["__SEQNUM"])) | {"count": 1}
    )
    assert (event["action"], event["order"], event["_RELAYED_COMM"]) == ("refund", 41, "curl")


def test_opentelemetry(packaged):
    (packaged.folder / "program.py").write_text(OTEL_PROGRAM)
    packaged.sh(recipe("OpenTelemetry") + "python program.py")
    events = packaged.events("-s otel -p err -t billing _RELAYED_TOKEN=cluster", 600)
    assert [event["attributes"]["order.id"] for event in events] == list(range(600))
    assert {event["MESSAGE"] for event in events} == {"refused"}


def test_vault(packaged):
    login = 'export HOME="$PWD" VAULT_ADDR=http://127.0.0.1:8200 VAULT_TOKEN=root\n'
    flags = "-dev -dev-listen-address=127.0.0.1:8200 -dev-root-token-id=root -log-level=error"
    packaged.start(f"{login} exec vault server {flags}", f"{login} vault kv put secret/up a=b")
    packaged.sh(login + recipe("Vault") + "vault kv put secret/payroll password=hunter2")
    request, response = packaged.events("-s lines request.path=secret/data/payroll", 2)
    assert (request["type"], response["type"]) == ("request", "response")
    assert request["_RELAYED_COMM"] == "vault"


def test_kubernetes_refuses_what_it_cannot_audit(packaged):
    folder = packaged.folder
    (folder / "webhook.yaml").write_text(recipe("Kubernetes", "yaml"))
    (folder / "users.csv").write_text("secret,alice,1,system:masters\n")
    rules = [{"level": "RequestResponse", "users": ["alice"]}, {"level": "None"}]
    policy = {"apiVersion": "audit.k8s.io/v1", "kind": "Policy", "rules": rules}
    (folder / "policy.json").write_text(json.dumps(policy))
    packaged.start("exec etcd --log-level error", "curl --fail http://127.0.0.1:2379/health")
    curl = "curl -sk --fail -H 'Authorization: Bearer secret' https://127.0.0.1:6443"
    packaged.start(
        """openssl genrsa -out accounts.key 2048
        exec kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir certificates \
            --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --endpoint-reconciler-type none \
            --service-account-issuer test --service-account-key-file accounts.key \
            --service-account-signing-key-file accounts.key --token-auth-file users.csv \
            --audit-policy-file policy.json --audit-webhook-config-file webhook.yaml \
            --audit-webhook-mode blocking-strict --audit-webhook-initial-backoff 10ms 2>kube.log""",
        f"{curl}/readyz",
    )

    def create(name):
        body = json.dumps({"metadata": {"name": name}})
        return packaged.run(f"{curl}/api/v1/namespaces --json '{body}'").returncode == 0

    assert create("payroll")
    received, done = packaged.events("-s kubernetes verb=create user.username=alice", 2)
    assert (received["stage"], done["stage"]) == ("RequestReceived", "ResponseComplete")
    assert done["objectRef"]["name"] == "payroll"

    packaged.daemon.terminate()
    packaged.daemon.wait()
    assert not create("unaudited")
    packaged.start_daemon()
    wait_for(lambda: packaged.run(f"{curl}/api/v1/namespaces/payroll").returncode == 0)
    assert "unaudited" not in packaged.sh(f"{curl}/api/v1/namespaces")


def test_a_sidecar_with_its_own_processes_and_user(site):
    """The two volumes are folders here, and the containers are namespaces."""
    script = recipe("A sidecar container").replace(" /journal", " /run/journal")
    (site.folder / "sidecar").write_text(script.replace(" /sockets", " /run/sockets"))
    site.sh("install -d -o 2000 /run/journal /run/sockets /run/bin")
    site.sh('install -t /run/bin "$(which inkwald)" "$(which inkwal-gateway)"')
    container = "unshare --pid --fork --kill-child --mount-proc setpriv --clear-groups"
    sidecar = f"PATH=/run/bin:$PATH exec {container} --reuid 2000 --regid 2000 sh sidecar"
    site.start(sidecar, "test -S /run/sockets/http")
    post = "curl --fail --retry 5 --unix-socket /run/sockets/http -d paid"
    site.sh(f"{container} --reuid 2001 --regid 2001 {post} localhost/v1/streams/audit/events")
    site.sh(f"{container} --reuid 2001 --regid 2001 logger -u /run/sockets/syslog shipped")
    for event in site.events("--socket /run/journal/socket -s audit", 2):
        assert (event["_RELAY_UID"], event["_RELAYED_UID"]) == ("2000", "2001")
        assert "_RELAYED_PID" not in event
