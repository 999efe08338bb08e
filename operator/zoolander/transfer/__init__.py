"""Implements import, export, backup and restore. docs/reference/transfer.md is their manual.

Each transfer reads its source into a spool on disk. All but a backup then compare the spool with
the target, write what is missing, and compare again. No progress is recorded, since a second run
finds what remains by comparing.

A *managed* store runs behind Zoolander, and a *plain* one does not. An *item* is the unit that is
compared and written, such as a znode.

- `jobs`: the four transfers, for any kind of store.
- `sides`: the interface that each kind of store implements, in `zookeeper` and `cassandra`.
- `access`, `proxy`: reach a managed store. `external` describes a plain one.
- `spool`: the working copy on disk.
- `archive`, `bucket`: the backup file, and backups in S3-compatible storage.
- `progress`, `report`: the output during and after a transfer.
"""
