"""Import, export, backup and restore. docs/transfer.md is their manual.

Each reads its source into a spool on disk. All but a backup then compare that with the target,
write what is lacking, and compare again. So nothing records progress: the target itself shows it.
"""
