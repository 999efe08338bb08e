import os
import subprocess
import sys

import pytest

OPERATOR = ("operator", "--sidecar-image=zoolander", "--own-namespace=operators")


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (OPERATOR, "set KUBECONFIG"),
        ((*OPERATOR, "--namespace=shop-*"), "one exact name"),
        ((*OPERATOR, "--prometheus-url=prometheus:9090"), "should be like http://"),
        ((*OPERATOR, "--prometheus-label=a=b"), "need --prometheus-url"),
        (("status", "carts"), "set KUBECONFIG"),
        (("status", "carts", "--dir=data"), "not both"),
        (("status", "--namespace=shop"), "need the NAME"),
    ],
)
def test_a_command_that_cannot_start_says_what_to_do(arguments, advice, tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("KUBERNETES_")}
    environment["KUBECONFIG"] = str(tmp_path / "none")
    command = [sys.executable, "-m", "zoolander", *arguments]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode in (1, 2)
    assert advice in result.stderr
    assert "Traceback" not in result.stderr
