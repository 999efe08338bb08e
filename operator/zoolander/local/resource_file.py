"""This module follows a resource file that is edited while its store runs."""

import hashlib
import logging
from pathlib import Path
from typing import Final

from zoolander.api.load import ResourceError, load_resource
from zoolander.api.resource import StoreSLO
from zoolander.api.scaling import refuse_change
from zoolander.local.directory import StoreDirectory

_log: Final = logging.getLogger(__name__)


class ResourceFile:
    """Does for a file what the API server does for a resource: refuses a bad change, and counts
    the generations of the spec."""

    def __init__(self, path: Path, first: StoreSLO, directory: StoreDirectory) -> None:
        self._path = path
        self._directory = directory
        self._read: StoreSLO | str = first
        self._accepted = first
        if problem := self._conflict(first):
            raise ResourceError(problem)
        self.resource = self._numbered(first)
        """The last good content."""
        self.problem: str | None = None
        """Why the present content is not in use."""

    def poll(self) -> None:
        """Reads the file. It accepts an edit only once two reads agree, since a half-saved file can
        be valid."""
        previous, self._read = self._read, self._load()
        if self._read != previous:
            return
        if isinstance(self._read, str):
            if self._read != self.problem:
                _log.error("%s\nThe store goes on under the last good version.", self._read)
            self.problem = self._read
        elif self._read != self._accepted or self.problem:
            self.resource = self._numbered(self._read)
            self._accepted, self.problem = self._read, None
            _log.info("Following the edit of %s", self._path)

    def _load(self) -> StoreSLO | str:
        """The file's resource, or a message that says why it is refused."""
        tolerated = self._accepted.spec.store.client_config.declined
        try:
            resource = load_resource(self._path, tolerated.__contains__)
        except ResourceError as error:
            return str(error)
        name = self._accepted.metadata.name
        if resource.metadata.name != name:
            return f"{self._path}: metadata.name cannot change: set it back to {name}"
        for field in ("tls", "sasl"):
            if getattr(resource.spec, field) != getattr(self._accepted.spec, field):
                when = "when `run` is started again"
                return f"{self._path}: a change of spec.{field} takes effect {when}"
        return self._conflict(resource) or resource

    def _conflict(self, resource: StoreSLO) -> str | None:
        """Why the resource conflicts with the data in the directory, if it does."""
        layout = self._directory.load_layout()
        kind = layout.store if layout else self._accepted.spec.store.kind
        if resource.spec.store.kind is not kind:
            return f"{self._path}: spec.store.kind cannot change: set it back to {kind}"
        members = (layout or self._accepted.spec.store).nodes_per_duplicate
        if resource.spec.store.nodes_per_duplicate != members:
            return f"{self._path}: nodesPerDuplicate cannot change: set it back to {members}"
        declared = layout.sharding if layout and layout.founded else None
        problem = refuse_change(declared, resource.spec.layout_sharding)
        return problem and f"{self._path}: {problem}"

    def _numbered(self, resource: StoreSLO) -> StoreSLO:
        record = self._directory.load_record()
        digest = hashlib.sha256(resource.spec.model_dump_json().encode()).hexdigest()
        if digest != record.spec_digest:
            record.generation, record.spec_digest = record.generation + 1, digest
            self._directory.save_record(record)
        metadata = resource.metadata.model_copy(update={"generation": record.generation})
        return resource.model_copy(update={"metadata": metadata, "status": None})
