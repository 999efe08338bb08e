"""The expected names are those of Java's `getSubjectX500Principal().getName()`."""

from datetime import datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding

from zoolander_sidecar.stores.zookeeper.proxy.x509 import subject_of

NAMES = [
    ("CN=ann,OU=dev,O=Acme,L=Oslo,ST=Viken,C=NO", None),
    ("UID=ann,STREET=High Street,DC=example,DC=org", None),
    (r"CN=\ Zoë \+ \"co\"\; \<a\>\ ,O=Acme\, Inc.", None),
    ("CN=a=b#c", r"CN=a\=b\#c"),
    ("CN=a+OU=b,O=" + "long" * 40, None),
    ("1.2.840.113549.1.9.1=a@b.c,CN=ann", "1.2.840.113549.1.9.1=#16056140622e63,CN=ann"),
    ("", None),
]


def certificate(subject):
    key, issuer = Ed25519PrivateKey.generate(), x509.Name.from_rfc4514_string("CN=issuer")
    name, day = x509.Name.from_rfc4514_string(subject), datetime.fromisoformat("2026-01-01")
    builder = x509.CertificateBuilder(issuer, name, key.public_key(), 1, day, day)
    return builder.sign(key, None).public_bytes(Encoding.DER)


@pytest.mark.parametrize(("subject", "in_java"), NAMES)
def test_a_subject_is_written_as_java_writes_it(subject, in_java):
    assert subject_of(certificate(subject)) == (in_java or subject)


def test_a_certificate_that_is_cut_short_has_no_subject():
    whole = certificate("CN=ann")
    for size in range(len(whole)):
        with pytest.raises(ValueError, match=r"ends early|not enough values"):
            subject_of(whole[:size])
