"""ZooKeeper's Java client with a JAAS file, and Java's names for certificates."""

from pathlib import Path

import pytest

from tests.compatibility.java import JavaClient
from tests.sidecar.zookeeper.configured import USERS, ConfiguredRig
from tests.sidecar.zookeeper.test_x509 import NAMES, certificate
from tests.support.zookeeper import ZooKeeperServer
from zoolander.local.jars import zookeeper_classpath
from zoolander_sidecar.stores.zookeeper.proxy.x509 import subject_of

pytestmark = pytest.mark.apps
SECTIONS = {"Ann": ("ann", USERS["ann"]), "Zoe": ("zoë", USERS["zoë"]), "Wrong": ("ann", "wrong")}
MODULE = "org.apache.zookeeper.server.auth.DigestLoginModule"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with ConfiguredRig(tmp_path_factory.mktemp("jaas")) as running:
        yield running


@pytest.fixture(scope="module")
def ask(rig):
    (jaas := rig.directory / "jaas.conf").write_text(
        "".join(
            f'{section} {{ {MODULE} required username="{user}" password="{password}"; }};\n'
            for section, (user, password) in SECTIONS.items()
        )
    )
    flags = (f"-Djava.security.auth.login.config={jaas}", "-Dzookeeper.fips-mode=false")
    source = Path(__file__).with_name("jaas") / "Login.java"
    with JavaClient([zookeeper_classpath()], *flags, source) as client:

        def ask(command):
            client.tell(command)
            while not (line := client.expect("= ")).startswith("= "):
                pass
            return line[2:]

        yield ask


@pytest.mark.parametrize("section", ["Ann", "Zoe"])
def test_it_logs_in_and_does_so_again_after_its_proxys_death(rig, ask, section):
    assert ask(f"connect 127.0.0.1:{rig.client_ports[0]} {section}") == "SaslAuthenticated"
    assert ask(f"create /{section}") == "created"
    rig.proxies[0].kill()
    rig.proxies[0].start()
    assert ask("outcome") == "SaslAuthenticated"
    assert ask(f"owner /{section}") == f"sasl:{SECTIONS[section][0]}"


def test_it_is_told_of_a_wrong_password(rig, ask):
    assert ask(f"connect 127.0.0.1:{rig.client_ports[0]} Wrong") == "AuthFailed"


def test_with_no_users_it_fares_as_with_a_plain_server(rig, ask, tmp_path):
    with ZooKeeperServer(tmp_path, plain=True) as plain:
        ours, theirs = (
            (ask(f"connect 127.0.0.1:{port} Ann"), ask("owner /"))
            for port in (rig.client_ports[1], plain.port)
        )
    assert ours == theirs
    assert ours[0] == "AuthFailed"


def test_a_certificates_subject_is_the_one_that_java_finds(ask, tmp_path):
    for subject, _ in NAMES[:-1]:  # Java takes no certificate with neither subject nor other name.
        (file := tmp_path / "certificate.der").write_bytes(made := certificate(subject))
        assert subject_of(made) == ask(f"subject {file}")
