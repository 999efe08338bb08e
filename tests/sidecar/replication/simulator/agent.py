"""A Follower and a ReadScheduler over a simulated log and store. With no store it is a witness."""

from tests.sidecar.replication.simulator.disks import LogDisk, StoreDisk
from tests.sidecar.replication.simulator.network import Process
from zoolander_sidecar.reads.messages import Cancel, Read
from zoolander_sidecar.reads.scheduler import ReadScheduler
from zoolander_sidecar.replication.follower import Follower
from zoolander_sidecar.replication.jobs import Batch, CopyJob, LogRead, LogWrite
from zoolander_sidecar.replication.messages import Condition
from zoolander_sidecar.replication.records import EntryType


class Agent(Process):
    reads_under_way = 0

    def __init__(self, cluster, index):
        super().__init__(cluster.world, f"agent-{index}", cluster.machine_of(index))
        self.cluster, self.index, self.volume = cluster, index, cluster.volumes[index]
        self.follower = Follower(
            self.clock, cluster.limits, cluster.new_volume, has_store=self.volume.store is not None
        )
        self.store = self.follower.store
        self.scheduler = ReadScheduler(self.store, lambda: self, lambda: self.world.now)
        self.store_paused_until = self.disk_paused_until = 0.0
        self._store_life = self._log_life = self._found = 0
        self._log_job, self._store_busy = None, False
        self._open_log()
        if self.volume.store:
            # A JVM that starts with its agent is up long after the log is.
            slow = self.world.now > 0 and self.world.random.random() < 0.4
            self._in_store(self.world.random.random() * 0.6 if slow else 0.01, self._open_store)

    def opened(self, link):
        self.follower.connected(link)

    def received(self, link, message):
        if type(message) in (Read, Cancel):
            self.scheduler.receive(link, message)
        else:
            self.follower.receive(link, message)
            self._work()

    def closed(self, link):
        self.follower.disconnected(link)

    def tick(self):
        self.follower.report()
        self.scheduler.release()

    def crash(self):
        self._lose_unsynced()
        super().crash()

    def crash_store(self, seconds):
        self._store_life += 1
        self._store_busy = False
        self.follower.closed("the store crashed")
        self._in_store(seconds, self._open_store)

    def fail_log(self, seconds):
        """As when the disk is full."""
        if self.follower.voter:
            self._lose_unsynced()
            self.follower.log_failed("the disk is full")
            self._on_disk(seconds, self._open_log)

    def read(self, payload, keys, done):
        # The disk may be ahead, and an answer must be true of the follower's ticket.
        applied = self.volume.store.entries[: max(self.store.durable.ticket.number, self._found)]
        done(next((e.payload for e in reversed(applied) if e.payload[:1] == payload), b""))

    def _work(self):
        if self._log_job is None and (job := self.follower.next_log_job()):
            self._log_job = job
            self._on_disk(self.world.delay() / 2, self._do_log_job)
        if not self._store_busy and (job := self.follower.next_store_job()):
            self._store_busy = True
            step = {Batch: self._apply, CopyJob: self._fetch}.get(type(job), self._create_log)
            self._in_store(self.world.delay() / 2, lambda: step(job))

    # The log.

    def _on_disk(self, seconds, action):
        life = self._log_life
        seconds += max(0.0, self.disk_paused_until - self.world.now)
        self.after(seconds, lambda: life == self._log_life and action())

    def _open_log(self):
        log = self.volume.log
        self.follower.log_opened(log and log.open(self.world.random))
        self._work()

    def _do_log_job(self):
        job, self._log_job = self._log_job, None
        if isinstance(job, LogWrite):
            self.volume.log.write(job)
            self.cluster.history.synced(self.volume.log, job.entries)
            self.follower.log_written(self.volume.log.first)
        elif isinstance(job, LogRead):
            self.follower.log_read(self.volume.log.read(job))
        else:
            self.volume.log = LogDisk(job.state, job.base, job.entries)
            self.follower.log_opened(self.volume.log.open(self.world.random))
        self._work()

    def _lose_unsynced(self):
        job, self._log_job = self._log_job, None
        self._log_life += 1
        if isinstance(job, LogWrite):
            self.volume.log.write(job, steps := self.world.random.randint(0, 3))
            self.cluster.history.synced(self.volume.log, job.entries if steps > 1 else ())

    # The store.

    def _in_store(self, seconds, action):
        life = self._store_life
        seconds += max(0.0, self.store_paused_until - self.world.now)
        self.after(seconds, lambda: life == self._store_life and action())

    def _then(self, report):
        """A job is durable first, and reported a moment later: a crash may fall in between."""

        def finish():
            self._store_busy = False
            report()
            self.scheduler.release()
            self._work()

        self._in_store(self.world.delay() / 2, finish)

    def _open_store(self):
        if spool := self.volume.spool:
            self.volume.store, self.volume.spool = spool, None
        self.volume.store.reported, self._found = None, len(self.volume.store.entries)
        self.cluster.history.stored(self.index, self.volume.store)
        self.follower.opened(self.volume.store.durable)
        self._work()

    def _apply(self, batch):
        entries, disk = batch.entries[:5], self.volume.store  # A store may cut a batch short.
        if batch.reseeded and self.cluster.max_unrecorded:
            self._then(lambda: self.follower.closed("a loss was accepted", broken=True))
            return
        outcomes = [disk.apply(entry) for entry in entries]
        if any(entry.roster for entry in entries):
            self._found = 0
        disk.reported = batch.durable.after(entries)
        unrecorded = disk.reported.ticket.number - disk.durable.ticket.number
        repeatable = all(e.entry_type is not EntryType.AUDIT and not e.roster for e in entries)
        if not (
            repeatable and disk.durable.has_log and 0 < unrecorded <= self.cluster.max_unrecorded
        ):
            disk.durable, disk.reported, unrecorded = disk.reported, None, 0
        self.cluster.history.stored(self.index, disk)
        self.cluster.history.applied(disk.durable.generation, entries)
        self._then(lambda: self.follower.applied(batch, outcomes, unrecorded))

    def _create_log(self, job):
        def record():
            self.volume.store.durable, self.volume.store.reported = job.durable, None
            self._then(lambda: self.follower.log_created(job))

        self.volume.log = LogDisk(job.state, job.base, job.entries)
        self.follower.log_drafted(self.volume.log.open(self.world.random))
        self._in_store(self.world.delay() / 2, record)

    def _fetch(self, order):
        def finish():
            source = self.cluster.agents.get(order.source_duplicate)
            if not (
                source
                and source.alive
                and source.store.condition is Condition.READY
                and len(source.volume.store.entries) == source.volume.store.position.ticket.number
                and not self.world.is_cut(self, source)
            ):
                self._then(lambda: self.follower.copy_failed("the source is gone"))
                return
            disk = source.volume.store
            durable = order.blank.copied_from(disk.position)
            self.volume.spool = StoreDisk(durable, list(disk.entries), disk.digest)
            self._then(self._open_store)

        self.cluster.copies += 1
        self._in_store(self.world.random.random() * 0.2, finish)
