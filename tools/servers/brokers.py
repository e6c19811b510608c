"""Starts Apache Kafka: one broker, or a cluster in which each broker is a controller too."""

import json
import subprocess
import sys

from tools.servers.java import JAVA, check_java, fetched, maven
from tools.servers.keeper import spare_ports

VERSION = "4.1.2"
CLUSTER_ID = "cm5wc3RyZWFtLWxvY2FsIQ"

_ARTIFACTS = [
    ("org.apache.kafka", "kafka_2.13", VERSION),
    ("org.slf4j", "slf4j-simple", "2.0.17"),
    ("org.slf4j", "slf4j-api", "2.0.17"),
]


def start(servers, fresh, lifetime, extra):
    """Start those of the brokers that are not running. Brokers made together form a cluster."""
    stopped = [server for server in servers if not server.keeper()]
    if len(stopped) < len(servers) and (fresh or extra):
        sys.exit(f"A broker is running on port {servers[0].port}. Stop it first.")
    if not stopped:
        return
    check_java()
    java = [*JAVA, "-cp", str(fetched(VERSION, f"Apache Kafka {VERSION}", _fetch) / "*")]
    controllers, formatting = _controller_ports(servers), []
    for server in stopped:
        server.prepare(fresh)
        members = server.home / "cluster.json"
        known = json.loads(members.read_text()) if members.exists() else {}
        if len(known) < 2:
            known = controllers
        elif len(servers) > 1 and list(known) != list(controllers):
            sys.exit(f"The broker on port {server.port} is of another cluster. Give --fresh.")
        members.write_text(json.dumps(known))
        config = server.home / "server.properties"
        config.write_text(_properties(server, known, extra))
        if not (server.home / "data" / "meta.properties").exists():
            tool = ["kafka.tools.StorageTool", "format", "--cluster-id", CLUSTER_ID, "-c", config]
            pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
            formatting.append(subprocess.Popen([*java, *tool], **pipes))
    for process in formatting:
        errors = process.communicate()[1]
        if process.returncode:
            sys.exit(f"Kafka could not format its storage:\n{errors[-2000:]}")
    for server in stopped:  # none is ready before most are up
        server.launch([*java, "kafka.Kafka", server.home / "server.properties"], lifetime)
    for server in stopped:
        server.wait_for("Kafka Server started")


def _fetch(work):
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{artifact}</artifactId>"
        f"<version>{version}</version></dependency>"
        for group, artifact, version in _ARTIFACTS
    )
    (work / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>local</groupId>"
        "<artifactId>broker</artifactId><version>1</version>"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
    maven(work, "copy-dependencies")
    return work / "target" / "dependency"


def _controller_ports(servers):
    """A free port for each broker's controller, by the broker's own port."""
    return dict(zip([str(s.port) for s in servers], spare_ports(len(servers)), strict=True))


def _properties(server, controllers, extra):
    voters = [f"{n}@127.0.0.1:{port}" for n, port in enumerate(controllers.values(), 1)]
    controller = f"127.0.0.1:{controllers[str(server.port)]}"
    copies = min(3, len(controllers))
    settings = {
        "process.roles": "broker,controller",
        "node.id": list(controllers).index(str(server.port)) + 1,
        "controller.quorum.voters": ",".join(voters),
        "controller.listener.names": "CONTROLLER",
        "listeners": f"PLAINTEXT://127.0.0.1:{server.port},CONTROLLER://{controller}",
        "advertised.listeners": f"PLAINTEXT://127.0.0.1:{server.port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": "PLAINTEXT",
        "log.dirs": server.home / "data",
        "log.retention.ms": -1,  # replayed events often carry old timestamps
        "log.index.size.max.bytes": 2**20,
        "log.cleaner.dedupe.buffer.size": 2**23,
        "default.replication.factor": copies,
        "min.insync.replicas": max(1, copies - 1),
        "offsets.topic.num.partitions": copies,
        "offsets.topic.replication.factor": copies,
        "transaction.state.log.num.partitions": copies,
        "transaction.state.log.replication.factor": copies,
        "transaction.state.log.min.isr": max(1, copies - 1),
        "group.initial.rebalance.delay.ms": 0,
        "broker.heartbeat.interval.ms": 500,
    }
    for key, _, value in (pair.partition("=") for pair in extra):
        appended = key.endswith("+")
        key = key.removesuffix("+")
        settings[key] = f"{settings[key]},{value}" if appended and key in settings else value
    return "".join(f"{key}={value}\n" for key, value in settings.items())
