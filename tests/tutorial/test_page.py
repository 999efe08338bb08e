"""The tutorials' tests pass over what varies between runs, and over nothing else."""

import os

import pytest

from tests.tutorial.page import Step, read_steps
from tests.tutorial.shell import Shell


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("store  4711  127.0.0.1:2181", "store 12  127.0.0.1:40000"),
        ("took 0.8 ms for 1,000", "took 112.5 ms for 998"),
        ("Running  47s", "Running  2m3s"),
        ("carts-proxy-... Running", "carts-proxy-6d4b-x7 Running"),
        ("first\n...\nlast", "first\nlast"),
        ("first\n...\nlast", "first\nsecond\n\nlast\n"),
    ],
)
def test_what_varies_is_accepted(shown, printed):
    assert Step("command", shown).accepts(0, printed)


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("2 in sync", "3 in sync"),
        ("2 in sync", "22 in sync"),
        ("Ready  True", "Ready  False"),
        ("took 0.8 ms", "took 0.8 s"),
        ("level 100%", "level unknown%"),
        ("the end.", "the ends"),
        ("first", "first\nsecond"),
        ("first ... last", "first \n last"),
        ("", "a warning"),
    ],
)
def test_any_other_difference_is_refused(shown, printed):
    assert not Step("command", shown).accepts(0, printed)


def test_a_command_may_fail_only_if_the_page_says_so_and_then_must():
    assert not Step("command", "").accepts(2, "")
    assert Step("command  # fails", "").accepts(1, "")
    assert not Step("command  # fails", "").accepts(0, "")


def test_a_command_continues_after_a_backslash_and_through_a_here_document():
    page = "```sh\nnot run\n```\n```console\n$ a \\\n  2181\n21810\n$ b <<'EOF'\n$ c\nEOF\n```\n"
    assert read_steps(page, {"2181": 9}) == [
        Step("a \\\n  9", "21810"),
        Step("b <<'EOF'\n$ c\nEOF", ""),
    ]


def test_a_command_is_repeated_only_if_the_page_says_so(tmp_path):
    with Shell(tmp_path, os.environ) as shell:
        shell.follow(Step("echo $((++runs))  # repeat until it prints 2", "2"))
        with pytest.raises(AssertionError, match="but the page shows"):
            shell.follow(Step("echo $((++runs))", "4"))
