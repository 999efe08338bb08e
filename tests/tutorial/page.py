"""The commands of a tutorial page, and the output that the page shows for each.

In a `console` block a command follows `$ `. It continues after a backslash and through a
here-document. The lines up to the next command are its standard output and standard error.

| a command's comment | means |
|---|---|
| `# repeat ...` | It is run again until it prints what the page shows. |
| `# fails` | Its exit status must not be 0. Every other command's must be 0. |

Output must equal the page's, line for line, but for these:

| on the page | matches |
|---|---|
| a number of two or more digits: a port, a pid, a measurement | any number. One digit is exact |
| an age of two or more digits, such as `47s` | any age, such as `2m3s` |
| `...` | any text within the line; alone on its line, any number of lines |
| spaces, or a rule of dashes | any number of them, since columns are as wide as their contents |
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Final

PAGES: Final = Path(__file__).parents[2] / "docs/tutorial"

_NUMBER: Final = r"\d+(?:[.,]\d+)*"
_VARYING: Final = {
    r"\.\.\.": r".*",
    r"\d\d+s\b": r"(?:\d+[hms])+",
    rf"(?=\d[.,]?\d){_NUMBER}": _NUMBER,
    r" +": r" +",
    r"-{3,}": r"-{3,}",
}
_TOKEN: Final = re.compile("|".join(f"({token})" for token in _VARYING) + "|.")


@dataclass(frozen=True)
class Step:
    command: str
    output: str

    @property
    def is_repeated(self) -> bool:
        return " # repeat" in self.command

    @property
    def fails(self) -> bool:
        return self.command.endswith(" # fails")

    def accepts(self, status: int, output: str) -> bool:
        pattern = "".join(map(_line_pattern, _lines(self.output)))
        printed = "".join(f"{line}\n" for line in _lines(output))
        return bool(status) == self.fails and bool(re.fullmatch(pattern, printed))


def read_steps(page: str, substitutions: Mapping[str, object]) -> list[Step]:
    """Each key of `substitutions` is replaced, as a whole word, in commands and output alike."""
    blocks = re.findall(r"(?ms)^```console\n(.*?)^```$", page)
    for old, new in substitutions.items():
        blocks = [re.sub(rf"\b{re.escape(old)}\b", str(new), block) for block in blocks]
    return [step for block in blocks for step in _steps_in(block.splitlines())]


def _steps_in(lines: list[str]) -> Iterator[Step]:
    while lines:
        assert lines[0].startswith("$ "), f"a console block must begin with a command: {lines[0]}"
        command, output = [lines.pop(0).removeprefix("$ ")], []
        while command[-1].endswith("\\"):
            command.append(lines.pop(0))
        if here_document := re.search(r"<<'?(\w+)'?$", command[-1]):
            while command[-1] != here_document[1]:
                command.append(lines.pop(0))
        while lines and not lines[0].startswith("$ "):
            output.append(lines.pop(0))
        yield Step("\n".join(command), "\n".join(output))


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.strip().splitlines()]


def _line_pattern(line: str) -> str:
    if line == "...":
        return r"(?:.*\n)*"
    patterns = list(_VARYING.values())
    parts = (
        patterns[token.lastindex - 1] if token.lastindex else re.escape(token[0])
        for token in _TOKEN.finditer(line)
    )
    return "".join(parts) + r"\n"
