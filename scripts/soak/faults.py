"""The faults of the soak test."""

import json
import time
from contextlib import contextmanager
from itertools import chain, count

from confluent_kafka import OFFSET_END, TopicPartition

from harness.processes.kafka import CLIENTS
from harness.processes.proxy import Api, Moment
from scripts.soak.regions import EDITED, REGIONS, SETTINGS, WATCHED


class Faults:
    """The workers under test, and the faults. Each lasts until every region has committed in spite of it."""

    def __init__(self, cluster, proxy, deployment, chance):
        self.cluster = cluster
        self.proxy = proxy
        self.deployment = deployment
        self.chance = chance
        self.files = deployment.files
        self.workers = [self._start() for _ in range(3)]

    def kill_worker(self):
        """SIGKILL of a region's owner"""
        self._replace(self._owner(), lambda worker: worker.kill())

    def stop_worker(self):
        """SIGTERM of a region's owner"""
        self._replace(self._owner(), lambda worker: worker.stop())

    def freeze_worker(self, region=None):
        """SIGSTOP of an owner until it is replaced, then SIGCONT"""
        worker = self._owner(region)
        worker.freeze()
        self.recover()
        worker.thaw()

    def stutter_worker(self):
        """SIGSTOP of an owner for about its session timeout"""
        worker = self._owner()
        worker.freeze()
        time.sleep(self.chance.uniform(1, 5))
        worker.thaw()

    def kill_broker(self):
        """SIGKILL of one broker of three, restarted once every region has gone on"""
        self._without_broker(self.cluster.kill)

    def stop_broker(self):
        """SIGTERM of one broker of three, likewise"""
        self._without_broker(self.cluster.stop)

    def late_commit(self):
        """A commit request delivered during a later transaction"""
        self._deliver_late(Api.END_TXN)

    def late_request(self):
        """Another transactional request delivered late"""
        self._deliver_late(self.chance.choice([api for api in Api if api not in (Api.END_TXN, Api.INIT_PRODUCER_ID)]))

    def slow_network(self):
        """Every request delayed by up to 300 ms"""
        self.proxy.latency = self.chance.uniform(0.05, 0.3)
        self.recover()
        self.proxy.latency = 0.0

    def cut_connections(self):
        """Every connection closed"""
        self.proxy.cut()

    def black_hole(self):
        """Every connection left open and silent"""
        self.proxy.black_hole()

    def reload_by_signal(self):
        """Edited facilities files, and SIGHUP of every worker"""
        with self._edit(*EDITED):
            self._reload_all()

    def reload_by_watching(self):
        """An edited file that the workers notice"""
        with self._edit(WATCHED):
            pass

    def reload_and_kill(self):
        """An edited file, SIGHUP of the owner alone, and its SIGKILL during or after the reload"""
        region = self.chance.choice([each for each in EDITED if each != WATCHED])
        with self._edit(region):
            owner = self._owner(region)
            owner.reload()
            time.sleep(self.chance.uniform(0, self.chance.choice([0.5, 3])))
            self._replace(owner, lambda worker: worker.kill())
            self.recover()  # A standby that has not been told of the edit may take over.
            self._reload_all()

    def bad_file(self):
        """A bad file, SIGHUP of every worker, and a takeover before the file is mended"""
        region = self.chance.choice(EDITED)
        self._until_workers_agree(region)  # One that has yet to read its files would exit.
        self.files[region].spoil(self.chance)
        self._reload_until_rejected(region, 1)
        self.freeze_worker(region)
        self.files[region].write()
        self._reload_until_rejected(region, 0)

    def at_random(self):
        """Endless faults, the first of which are one of each kind."""
        weights = self._weights()
        drawn = (self.chance.choices(list(weights), weights.values())[0] for _ in count())
        return chain(self.chance.sample(list(weights), len(weights)), drawn)

    def _weights(self):
        workers = {self.kill_worker: 20, self.stop_worker: 14, self.freeze_worker: 12, self.stutter_worker: 10}
        brokers = {self.kill_broker: 6, self.stop_broker: 3}
        late = {self.late_commit: 12, self.late_request: 6}
        network = {self.slow_network: 4, self.cut_connections: 8, self.black_hole: 5}
        reloads = {self.reload_by_signal: 6, self.reload_by_watching: 5, self.reload_and_kill: 7, self.bad_file: 4}
        return workers | brokers | late | network | reloads

    def recover(self):
        for _ in range(2):  # The first commit may have been on its way before the fault.
            self.deployment.advances(self.workers[0], *REGIONS)
        for worker in self.workers:
            assert worker.process.poll() is None, f"a worker exited by itself:\n{worker.text()[-3000:]}"

    def _start(self):
        client = self.chance.choice(CLIENTS)
        return self.deployment.start("--kafka-client", client, "--bootstrap-servers", self.proxy.servers)

    def _deliver_late(self, api):
        transactional_id = self.deployment.state_topic(self.chance.choice(REGIONS))
        late = self.proxy.delay(api, transactional_id, self.chance.choice(list(Moment)))
        if not late.delivered.wait(5):  # A small transaction can fit in one request, and is then never half-written.
            late.moment = Moment.BEFORE_ITS_COMMIT
        self.workers[0].until(late.delivered.is_set, "the late request")

    def _owner(self, region=None):
        """Of that region, or of any."""
        wanted = {region} if region else set(REGIONS)
        owners = self.workers[0].until(lambda: [each for each in self.workers if each.regions() & wanted], "an owner")
        return self.chance.choice(owners)

    def _replace(self, worker, end):
        end(worker)
        self.workers[self.workers.index(worker)] = self._start()

    def _without_broker(self, end):
        node = self.chance.choice(self.cluster.nodes)
        end(node)
        self.recover()
        self.cluster.start(node)
        self.workers[0].until(self._in_sync, "the broker to catch up")

    @contextmanager
    def _edit(self, *regions):
        """Edit these regions' files. After the block, wait until the edits are in force and every worker has them.

        A worker falls back on the last files that it has read, so one that lagged could undo an edit at a later fault.
        """
        for region in regions:
            self.files[region].edit(self.chance)
        yield
        for region in regions:
            self._until_in_force(region)
            self._until_workers_agree(region)

    def _until_in_force(self, region):
        """The load keeps changing the facilities' values, and each names its edition."""
        edition = str(len(self.files[region].editions) - 1)
        with self.deployment.kafka.consumer() as consumer:
            consumer.assign([TopicPartition(SETTINGS[region]["facilities-topic"], 0, OFFSET_END)])

            def published():
                values = [each.value() for each in consumer.consume(1000, 0) if each.error() is None and each.value()]
                return {json.loads(value)["columns"]["edition"] for value in values}

            self.workers[0].until(lambda: edition in published(), f"edition {edition} of {region}")

    def _until_workers_agree(self, region):
        def agree():
            samples = [each for worker in self.workers for each in worker.samples("streamer_setup_info", region=region)]
            return len(samples) == len(self.workers) and len({each.labels["digest"] for each in samples}) == 1

        self.workers[0].until(agree, f"every worker to have the same set-up of {region}")

    def _reload_all(self):
        for worker in self.workers:
            worker.reload()

    def _reload_until_rejected(self, region, due):
        def all_say_so():
            return all(worker.metric("streamer_files_rejected", region=region) == due for worker in self.workers)

        self._reload_all()
        self.workers[0].until(all_say_so, f"streamer_files_rejected to be {due} for {region}")

    def _in_sync(self):
        topics = self.deployment.kafka.admin.list_topics(timeout=60).topics.values()
        return all(len(partition.isrs) == 3 for topic in topics for partition in topic.partitions.values())
