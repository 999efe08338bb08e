"""Hatchling's build hook, which puts the compiled sidecars in a wheel, or a note of why not.

An editable install gets nothing compiled, since an edit would leave it stale. `scripts.compiled`
compiles a checkout.
"""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hatchling.builders.config import BuilderConfig
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # Hatchling loads this file by path.

from scripts import compiled, toolchain


class CompileHook(BuildHookInterface[BuilderConfig]):
    def dependencies(self) -> list[str]:
        """The build's libraries. They are pinned, since each mypyc release has its own bugs."""
        if toolchain.reason_to_interpret():
            return []
        lines = Path(self.root, "constraints.txt").read_text().splitlines()
        pins = {line.partition("==")[0]: line for line in lines}
        return ["setuptools", *(pins[name] for name in toolchain.LIBRARIES)]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._files = ExitStack()
        if version == "editable":
            return
        if reason := toolchain.reason_to_interpret():
            self._record(reason, build_data)
            return
        directory = self._files.enter_context(compiled.build())
        for path in sorted(directory.rglob("*.so")):
            build_data["force_include"][str(path)] = str(path.relative_to(directory))
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._files.close()

    def _record(self, reason: str, build_data: dict[str, Any]) -> None:
        """Saves the reason for `zoolander --version`, as pip hides a successful build's output."""
        compiled.say(f"the sidecars are interpreted: {reason}")
        note = Path(self._files.enter_context(tempfile.TemporaryDirectory()), "interpreted.txt")
        note.write_text(reason)
        build_data["extra_metadata"][str(note)] = note.name
