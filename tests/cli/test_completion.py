import pytest
from typer.testing import CliRunner

from zoolander.cli.main import app


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("pre", "predict"), ("predict --sam", "--samples"), ("plan --model pa", "paper")],
)
def test_a_shell_completes_commands_options_and_choices(typed, offered):
    environment = {
        "_ZOOLANDER_COMPLETE": "complete_bash",
        "COMP_WORDS": f"zoolander {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    result = CliRunner().invoke(app, [], env=environment, prog_name="zoolander")
    assert result.stdout.split() == [offered]


def test_the_help_says_how_to_install_completion():
    assert "--install-completion" in CliRunner().invoke(app, "--help").stdout
