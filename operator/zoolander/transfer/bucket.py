"""Keeps compressed backups in S3-compatible storage, each named NAME-TIME.backup.gz."""

import gzip
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Final, NamedTuple

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from zoolander.errors import UserError

_BACKUP: Final = re.compile(r"([a-z][a-z0-9-]*)-([0-9]{8}T[0-9]{6}Z)\.backup\.gz")
_TIME: Final = "%Y%m%dT%H%M%SZ"
_COMPRESSION: Final = 3


class _Backup(NamedTuple):
    taken: str
    store: str
    key: str


class Folder:
    """The backups under one prefix of a bucket."""

    def __init__(self, url: str, endpoint: str | None, region: str, key_id: str, key: str) -> None:
        """`url` names the folder or one backup in it. Only the given credentials are used."""
        self._url = url
        self._bucket, _, path = url.removeprefix("s3://").strip("/").partition("/")
        folder, _, last = path.rpartition("/")
        self._named = path if _BACKUP.fullmatch(last) else None
        folder = folder if self._named else path
        self._prefix = folder and f"{folder}/"
        # Servers other than Amazon's seldom have a host name per bucket, or S3's newer checksums.
        others = Config(
            s3={"addressing_style": "path"}, request_checksum_calculation="when_required"
        )
        self._client = boto3.client(
            "s3",
            endpoint_url=endpoint,
            region_name=region,
            aws_access_key_id=key_id,
            aws_secret_access_key=key,
            config=others if endpoint else None,
        )

    def put(self, file: Path, store: str, taken: datetime) -> str:
        """Uploads a backup, and returns its URL. The object appears only once it is complete."""
        key, packed = (
            f"{self._prefix}{store}-{taken:{_TIME}}.backup.gz",
            file.with_suffix(".gz"),
        )
        with self._failing_to("write to"):
            with file.open("rb") as plain, gzip.open(packed, "wb", _COMPRESSION) as into:
                shutil.copyfileobj(plain, into)
            self._client.upload_file(str(packed), self._bucket, key)
            stored = self._client.head_object(Bucket=self._bucket, Key=key)["ContentLength"]
        if stored != (size := packed.stat().st_size):
            raise UserError(f"{self._url} has {stored:,} bytes of a backup of {size:,}")
        return f"s3://{self._bucket}/{key}"

    def prune(self, store: str, keep: int, born: datetime) -> None:
        """Deletes all but the newest `keep` of the backups that this store took since `born`.

        Older backups under its name are kept, since they may be all that is left of an earlier
        store.
        """
        own = [b for b in self._backups() if b.store == store and b.taken >= f"{born:{_TIME}}"]
        with self._failing_to("delete old backups from"):
            for each in own[:-keep]:
                self._client.delete_object(Bucket=self._bucket, Key=each.key)

    def get(self, file: Path, before: datetime) -> str:
        """Downloads the named backup, or else the newest up to `before`, and returns its URL.

        The cutoff makes every attempt choose the same backup.
        """
        key, packed = self._named or self._newest(before), file.with_suffix(".gz")
        with self._failing_to("read"):
            self._client.download_file(self._bucket, key, str(packed))
            with gzip.open(packed) as plain, file.open("wb") as into:
                shutil.copyfileobj(plain, into)
        packed.unlink()
        return f"s3://{self._bucket}/{key}"

    def _newest(self, before: datetime) -> str:
        if not (backups := [b for b in self._backups() if b.taken <= f"{before:{_TIME}}"]):
            raise UserError(
                f"{self._url} has no backup that is older than this store: name one in restore.url"
            )
        if len(stores := sorted({each.store for each in backups})) > 1:
            raise UserError(
                f"{self._url} has backups of {' and '.join(stores)}: name one in restore.url, such "
                f"as s3://{self._bucket}/{backups[-1].key}"
            )
        return backups[-1].key

    def _backups(self) -> list[_Backup]:
        """Lists the folder's backups, oldest first."""
        with self._failing_to("list"):
            pages = self._client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=self._prefix, Delimiter="/"
            )
            keys = [each["Key"] for page in pages for each in page.get("Contents", ())]
        found = ((_BACKUP.fullmatch(key.removeprefix(self._prefix)), key) for key in keys)
        return sorted(_Backup(match[2], match[1], key) for match, key in found if match)

    @contextmanager
    def _failing_to(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (Boto3Error, BotoCoreError, ClientError, OSError, EOFError, zlib.error) as error:
            raise UserError(f"cannot {verb} {self._url}: {error}") from error
