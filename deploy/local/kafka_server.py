"""Apache Kafka, as one node or a cluster, from the jars on Maven Central."""

import base64
import shutil
import signal
import subprocess
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from deploy.local.maven import JAVA, cached
from deploy.local.server import HOST, NotInstalled, Server, free_port

_POM = Path(__file__).with_name("pom.xml")
_READY = b"Kafka Server started"


class KafkaServer(Server):
    """`folder` keeps the topics between starts. `properties` add to the node's, or replace them."""

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        properties: Mapping[str, object] | None = None,
        format_options: Sequence[str] = (),
        java_options: Sequence[str] = (),
        cluster_id: str | None = None,
    ) -> None:
        java = [*JAVA, *java_options, "-cp", f"{_jars()}/*"]
        self.data = folder / "data"
        self.address = f"{HOST}:{port or free_port()}"
        folder.mkdir(parents=True, exist_ok=True)
        settings = _properties(self.data, self.address) | dict(properties or {})
        file = folder / "server.properties"
        file.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        if not (self.data / "meta.properties").exists():
            cluster = cluster_id or _new_cluster_id()
            tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}", "-c", str(file)]
            _run([*java, *tool, *format_options])
        super().__init__([*java, "kafka.Kafka", str(file)], folder / "kafka.log", self._has_started)

    def launch(self) -> None:
        self.log.unlink(missing_ok=True)  # it may hold the ready line of an earlier start
        super().launch()

    def _has_started(self) -> bool:
        # The port opens well before the node serves.
        return _READY in self.log.read_bytes()


class KafkaCluster:
    """Three nodes, `brokers[0]` with the id 1, that notice a failure within three seconds."""

    def __init__(self, folder: Path) -> None:
        cluster_id, ports = _new_cluster_id(), {n: (free_port(), free_port()) for n in (1, 2, 3)}
        shared = {
            "controller.quorum.voters": ",".join(f"{n}@{HOST}:{p[1]}" for n, p in ports.items()),
            "default.replication.factor": 3,
            "offsets.topic.replication.factor": 3,
            "min.insync.replicas": 2,
            "broker.session.timeout.ms": 3000,
            "replica.lag.time.max.ms": 5000,
            "replica.socket.timeout.ms": 5000,
            "replica.fetch.backoff.ms": 200,
            "replica.selector.class": "org.apache.kafka.common.replica.RackAwareReplicaSelector",
        }

        def create(node: int) -> KafkaServer:
            clients, controller = ports[node]
            own = {
                "node.id": node,
                "broker.rack": f"rack-{node}",
                "listeners": f"CLIENTS://{HOST}:{clients},CONTROLLER://{HOST}:{controller}",
            }
            return KafkaServer(folder / str(node), clients, shared | own, cluster_id=cluster_id)

        _jars()  # downloads them once
        with ThreadPoolExecutor() as threads:
            self.brokers = list(threads.map(create, ports))
        self.address = ",".join(broker.address for broker in self.brokers)

    def start(self) -> None:
        """Starts or resumes those that are not running."""
        for broker in self.brokers:
            if broker.running:
                broker.send(signal.SIGCONT)
            else:
                broker.launch()
        for broker in self.brokers:
            broker.wait_until_ready()

    def stop(self, number: signal.Signals = signal.SIGKILL) -> None:
        """Kills by default: without a quorum, the last nodes cannot shut down cleanly."""
        for broker in self.brokers:
            broker.stop(number)


def _new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


def _properties(data: Path, address: str) -> dict[str, object]:
    controller = f"{HOST}:{free_port()}"
    return {
        "node.id": 1,
        "process.roles": "broker,controller",
        "log.dirs": data.resolve(),
        "listeners": f"CLIENTS://{address},CONTROLLER://{controller}",
        "listener.security.protocol.map": "CLIENTS:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": "CLIENTS",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": f"1@{controller}",
        "auto.create.topics.enable": "false",
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "share.coordinator.state.topic.replication.factor": 1,
        "share.coordinator.state.topic.min.isr": 1,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 2000,
        "broker.heartbeat.interval.ms": 500,
        "log.cleaner.dedupe.buffer.size": 8 << 20,
        "log.cleaner.backoff.ms": 1000,
        "log.index.size.max.bytes": 1 << 20,
    }


def _jars() -> Path:
    """Downloaded once for each version of the pom, into the user's cache."""
    if not shutil.which("java"):
        raise NotInstalled("Kafka needs Java 17 or later: install it (default-jre-headless).")

    def copy(jars: Path) -> None:
        if not shutil.which("mvn"):
            raise NotInstalled("Downloading Kafka needs Maven: install it (maven).")
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime"]
        _run(["mvn", "-q", "-B", "-f", str(_POM), *goal, f"-DoutputDirectory={jars}"])

    return cached("kafka", _POM.read_bytes(), copy)


def _run(command: Sequence[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True)
    if "UnsupportedClassVersionError" in done.stderr:
        raise NotInstalled("Kafka needs Java 17 or later, and the `java` on the PATH is older.")
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
