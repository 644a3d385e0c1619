"""A real broker, real worker processes and a client, for tests and benchmarks."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from contextlib import AsyncExitStack, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from uuid import uuid4

import yaml
from aiokafka.admin import NewTopic
from prometheus_client.parser import text_string_to_metric_families

import rotorwatch
from rotorwatch.domain.settings.service import ServiceSettings
from rotorwatch.models.bundle import save_bundle
from rotorwatch.stream.client.connection import Outgoing, connect
from rotorwatch.stream.client.embedded import embedded_broker
from rotorwatch.stream.client.lag import Lag
from rotorwatch.stream.client.publisher import publish
from rotorwatch.stream.client.topics import ensure_topics
from tests.kafka.cluster import JARS, shared_cluster
from tests.support import DEADLINE_S, unused_port, wait_for

NO_WARM_UP = "from rotorwatch.stream.farms import warm_up\nwarm_up.warm_up = lambda setup: None\n"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def environment(**more):
    """For a process that runs the same copy of the package as the test does."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("ROTORWATCH_")}
    return {**inherited, "PYTHONPATH": str(Path(rotorwatch.__file__).parent.parent), **more}


class Worker:
    def __init__(self, rig, number, before, env):
        self.port = unused_port()
        self.log_path = rig.folder / f"worker-{number}.log"
        arguments = ["serve", "--config", rig.config, "--models", rig.models, "--web-port", self.port]
        arguments += ["--data-dir", rig.folder / f"data-{number}"]
        program = f"{before}\nfrom rotorwatch.cli._app import main\nmain()"
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-c", program, *map(str, arguments)],
                stdout=log,
                stderr=log,
                env=environment(**env),
            )

    @property
    def log(self):
        return self.log_path.read_text()

    @property
    def alive(self):
        return self.process.poll() is None

    def get(self, path):
        """The status and the body; 0 if nothing listens."""
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}{path}", timeout=DEADLINE_S) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def wait_ready(self):
        wait_for(lambda: self.get("/readyz")[0] == 200 or not self.alive, f"{self.log_path} to be ready")
        assert self.alive, self.log
        return self

    def samples(self, name, **labels):
        """Empty until it listens. A scrape that fails must not read as a metric that is absent."""
        status, text = self.get("/metrics")
        assert status == 200 or (status == 0 and self.alive), f"{self.log_path}: {status} {text}"
        return [
            sample
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]

    def total(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def farms(self):
        return {sample.labels["farm"] for sample in self.samples("rotorwatch_backlog_records")}

    def failed(self):
        return {sample.labels["farm"] for sample in self.samples("rotorwatch_farm_failed") if sample.value}

    def alarms(self, **labels):
        """The state of each open alarm, by its id."""
        return {s.labels["alarm_id"]: s.labels["state"] for s in self.samples("rotorwatch_alarm", **labels)}

    def reload(self):
        before = self.log.count("reload")
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.log.count("reload") > before, "the reload")

    def refusal(self):
        """The last words of a worker that stops for a cause that its operator can mend."""
        wait_for(lambda: not self.alive, f"{self.log_path} to end")
        assert self.process.returncode == 2, self.log
        return self.log.splitlines()[-1]

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(DEADLINE_S)


class Rig:
    def __init__(self, folder, service):
        self.folder, self.config, self.models = folder, folder / "farms.yaml", folder / "models"
        self.service = {"partitions": 2, "session_timeout_s": 6, **service}
        self.settings = ServiceSettings(**self.service)
        self.workers = []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._stack = AsyncExitStack()
        self.kafka = self.call(self._stack.enter_async_context(connect(self.settings)))
        self._offsets = self.call(self._stack.enter_async_context(self.kafka.reader()))
        self.kafka.patience_s = DEADLINE_S

    def call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(DEADLINE_S)

    def close(self):
        for worker in self.workers:
            worker.stop(signal.SIGKILL)
        self.call(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def configure(self, *farms_and_bundles):
        farms = {}
        for farm, bundle in farms_and_bundles:
            farms[farm.name] = farm.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
            if bundle:
                save_bundle(bundle, self.models)
        self.config.write_text(yaml.safe_dump({"farms": farms, "service": self.service}, sort_keys=False))

    def start(self, before=NO_WARM_UP, **env):
        """`before` is Python that runs first in the worker, to plant a fault."""
        self.workers.append(Worker(self, len(self.workers), before, env))
        return self.workers[-1]

    def run(self, *arguments):
        command = [sys.executable, "-m", "rotorwatch", *map(str, arguments), "--config", str(self.config)]
        return subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S, env=environment())

    def publish(self, farm, inputs):
        self.call(publish(self.kafka, farm, inputs))

    def send(self, values, key=b"key", topic=None):
        encoded = [v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values]
        self.call(self.kafka.send([Outgoing(topic or self.settings.records_topic, key, v) for v in encoded]))

    def drained(self):
        lag = Lag(1)
        self.call(lag.look(self.kafka, self._offsets, listening=False))
        return not lag.trouble and not any(map(lag.messages, lag.ends))

    def drain(self):
        """Wait until the workers have dealt with everything that was sent."""
        wait_for(lambda: self.drained() or not any(w.alive for w in self.workers), f"{self.folder} to drain")
        assert self.drained(), self.workers[-1].log

    def messages(self, topic):
        return self.call(self._read(topic))

    def read(self, topic):
        return [json.loads(message.value) for message in self.messages(topic)]

    def alarms(self, farm=None):
        """In order, without repeats. A repeat must equal the event that it repeats.

        The link is left out: replay gives none, and each worker here has an address of its own.
        """
        events = {}
        for event in self.read(self.settings.alarms_topic):
            event.pop("link", None)
            assert events.setdefault(event["id"], event) == event
        return [event for event in events.values() if farm in (None, event["farm"])]

    def listed(self, *arguments):
        """The state of each alarm that `alarms list` shows, by its id."""
        listing = json.loads(self.run("alarms", "list", "--json", *arguments).stdout)
        return {alarm["alarm_id"]: alarm["state"] for alarm in listing}

    def create_topic(self, name, partitions=2, copies=1, on=None, **config):
        """As an operator would. `on` names the one broker that is to hold it."""
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        placed = None if on is None else {number: [on] for number in range(partitions)}
        topic = NewTopic(name, *((-1, -1) if placed else (partitions, copies)), placed, config)
        create = partial(self.kafka.admin.create_topics, [topic])
        ((_, code, *reason),) = self.call(self.kafka.patiently("create it", create)).topic_errors
        assert code == 0, reason
        wait_for(lambda: name in self.call(self.kafka.topics()), f"{name} to appear")

    def describe(self, topic):
        """Each partition's leader, replicas and in-sync replicas."""
        describe = partial(self.kafka.admin.describe_topics, [topic])
        return self.call(self.kafka.patiently("describe it", describe))[0]["partitions"]

    async def _read(self, topic):
        async with self.kafka.reader() as reader:
            reader.assign(await self.kafka.partitions(topic))
            return [message async for message in self.kafka.catch_up(reader)]


def own_names():
    """Settings that keep a service apart from the others on its broker."""
    name = f"test-{uuid4().hex[:8]}"
    topics = ("records", "alarms", "indices", "rejected")
    return {"group": name, **{f"{topic}_topic": f"{name}.{topic}" for topic in topics}}


@contextmanager
def any_broker():
    """The service settings for Apache Kafka under `make test-kafka`, and else for an embedded broker."""
    if JARS:
        yield {"broker": shared_cluster().address, **own_names()}
    else:
        with embedded_broker() as broker:
            yield {"broker": broker}


@contextmanager
def running_rig(folder, broker=None, topics=True, **service):
    """With `topics=False` the test makes them, or lets the service do so."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        rig = Rig(folder, ({"broker": broker} if broker else stack.enter_context(any_broker())) | service)
        stack.callback(rig.close)
        if topics:
            rig.call(ensure_topics(rig.kafka))
        yield rig


def plain(alarms):
    return [json.loads(alarm.model_dump_json()) for alarm in alarms]
