"""Interprets the zoo.cfg entries that are about clients.

A store's only client is its agent, so such an entry is either applied by the proxies or declined.
It never reaches the store, where it could only harm the agent. As in ZooKeeper's guide, a key may
begin with `zookeeper.`.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.contract.zookeeper import (
    DEFAULT_WORDS,
    DIGEST_ALGORITHMS,
    MAX_REQUEST_BYTES,
    WORDS,
    ZooKeeperSettings,
)

PREFIX: Final = "(zookeeper[.])?"

HONOURED: Final = (
    "(min|max)SessionTimeout|jute[.]maxbuffer|4lw[.]commands[.]whitelist|max(Client)?Cnxns"
    "|znode[.]container[.]checkIntervalMs|DigestAuthenticationProvider[.](digestAlg|superDigest)"
    "|X509AuthenticationProvider[.]superUser|superUser([.].*)?|skipACL|authProvider[.].*"
    "|enforce[.]auth[.](enabled|schemes)|sessionRequireClientSASLAuth"
)
"""The keys that the proxies apply. They apply `tickTime` too, but that also goes to the store."""

ALWAYS: Final = {
    "DigestAuthenticationProvider.enabled": "true",
    "extendedTypesEnabled": "true",
    "allowSaslFailedClients": "false",
    "audit.enable": "false",
    "emulate353TTLNodes": "false",
    "enforceQuota": "false",
    "fips-mode": "false",
    "localSessionsEnabled": "false",
    "localSessionsUpgradingEnabled": "false",
    "readonlymode.enabled": "false",
}
"""Boolean keys, each with the only value that the proxies support."""

DECLINED: Final = {
    "ssl[.][^q].*|client[.](portUnification|certReload)": "use spec.tls.clients",
    "SASLAuthenticationProvider.*|letAnySaslUserDoX": "use spec.sasl and superUser",
    "requireClientAuthScheme": "use sessionRequireClientSASLAuth",
    "kerberos[.].*|security[.]auth_to_local|requireKerberosConfig|jaasLoginRenew|sasl[.].*": (
        "the proxies have only the DIGEST-MD5 users of spec.sasl"
    ),
    "connection(_throttle_|MaxTokens|Token|Freeze|Drop|Decrease).*|largeRequest.*"
    "|request(_throttle_|Throttle|_stale_|Stale).*|throttled(_op_wait_time|OpWaitTime)"
    "|clientPortListenBacklog|clientTcpKeepAlive|nio[.]sessionlessCnxnTimeout|netty[.].*"
    "|outstandingHandshake[.]limit|advancedFlowControlEnabled|jute[.]maxbuffer[.]extrasize": (
        "the proxies have limits of their own"
    ),
    "watch(Manager|erClean).*|maxInProcessingDeadWatchers|bitHashCacheSize": (
        "the proxies hold the watches"
    ),
    "znode[.]container[.]max.*": "the proxies reap the containers",
    "admin[.].*|IPAuthenticationProvider.*": "there is no admin server",
    "audit[.]impl[.]class": "there is no audit log",
    "ensembleAuthName": "there is no scheme `ensemble`",
}
"""The keys that are declined, each with the reason or the alternative. Each pattern matches whole
keys, and means the same in Python and in CEL."""

_OF_CLIENTS: Final = re.compile(
    f"{PREFIX}({'|'.join([HONOURED, *map(re.escape, ALWAYS), *DECLINED])})"
)
_PROVIDERS: Final = (
    r"org\.apache\.zookeeper\.server\.auth\.(SASL|X509|Digest|IP)AuthenticationProvider"
)
_SCHEMES: Final = ("digest", "ip", "sasl", "x509")
_MAX_INT: Final = (1 << 31) - 1
_MIN_TICKS, _MAX_TICKS = 2, 20
_MIN_REQUEST_BYTES: Final = 1024
_MIN_SWEEP_MS: Final = 10
_USUAL: Final = ZooKeeperSettings()


@dataclass(frozen=True)
class ClientConfig:
    """The proxies' settings, and the entries that could not be applied."""

    settings: ZooKeeperSettings
    declined: tuple[str, ...]
    """A message, with the fix, for each entry that is valid on a plain server but not applied."""


def for_server(config: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in config.items() if not _OF_CLIENTS.fullmatch(key)}


def for_clients(config: Mapping[str, str]) -> ClientConfig:
    """Turns the entries into the proxies' settings.

    It raises ValueError, with the fix, for entries that a plain server would not start with.
    """
    entries = _Entries(config)
    tick = entries.number("tickTime", _USUAL.tick_ms, low=1, high=_MAX_INT // _MAX_TICKS)
    shortest = entries.timeout("minSessionTimeout", _MIN_TICKS * tick)
    longest = entries.timeout("maxSessionTimeout", _MAX_TICKS * tick)
    if shortest > longest:
        raise ValueError(
            f"minSessionTimeout ({shortest}) is above maxSessionTimeout ({longest}): change "
            f"either. By default they are {_MIN_TICKS} and {_MAX_TICKS} times tickTime"
        )
    settings = ZooKeeperSettings(
        tick_ms=tick,
        min_session_ms=shortest,
        max_session_ms=longest,
        request_bytes=entries.clamped(
            "jute.maxbuffer", _USUAL.request_bytes, _MIN_REQUEST_BYTES, MAX_REQUEST_BYTES
        ),
        words=_words(entries),
        max_connections=entries.clamped("maxCnxns", 0, 0, _MAX_INT),
        max_connections_per_address=max(0, entries.number("maxClientCnxns", 0)),
        sweep_ms=entries.clamped(
            "znode.container.checkIntervalMs", _USUAL.sweep_ms, _MIN_SWEEP_MS, _MAX_INT
        ),
        digest_algorithm=_digest_algorithm(entries),
        super_users=tuple(sorted(set(_super_users(entries)))),
        # YAML reads a bare yes as true.
        skips_acls=entries.switch("skipACL", on=("yes", "true"), off=("no", "false")),
        required_schemes=_required_schemes(entries),
    )
    return ClientConfig(settings, (*entries.declined, *_unavailable(entries)))


class _Entries:
    """Reads values as ZooKeeper does, and notes those that it has to decline."""

    def __init__(self, config: Mapping[str, str]) -> None:
        self.declined: list[str] = []
        self.values: dict[str, str] = {}
        for given in sorted(config, key=len):
            if given == "tickTime" or _OF_CLIENTS.fullmatch(given):
                key, text = given.removeprefix("zookeeper."), config[given].strip()
                if self.values.setdefault(key, text) != text:
                    self.declined.append(f"{key} and {given} are one setting: keep one")

    def decline(self, key: str, advice: str) -> None:
        self.declined.append(f"{key} cannot be {self.values[key]!r:.80}: {advice}")

    def number(self, key: str, default: int, low: int = -_MAX_INT, high: int = _MAX_INT) -> int:
        text = self.values.get(key, str(default))
        if not re.fullmatch(r"[-+]?[0-9]{1,20}", text) or not low <= int(text) <= high:
            span = f"from {low} to {high}" if low > 0 else f"up to {high}"
            raise ValueError(f"{key} cannot be {text!r:.80}: write a whole number {span}")
        return int(text)

    def timeout(self, key: str, default: int) -> int:
        given = self.number(key, -1)
        return default if given == -1 else max(given, 1)

    def clamped(self, key: str, default: int, low: int, high: int) -> int:
        """Reads a system property, which Java also accepts in hexadecimal and octal. A value that
        is malformed or out of range is declined, and the default or the nearest limit is
        returned."""
        text = self.values.get(key, str(default))
        if hexadecimal := re.fullmatch(r"(?:0[xX]|#)([0-9a-fA-F]{1,16})", text):
            given = int(hexadecimal[1], 16)
        elif re.fullmatch(r"0[0-7]{0,20}|[1-9][0-9]{0,19}", text):
            given = int(text, 8 if text.startswith("0") else 10)
        else:
            given = None
        if given is None or not low <= given <= high:
            self.decline(key, f"write a whole number from {low} to {high}")
        return default if given is None else min(max(given, low), high)

    def switch(
        self, key: str, on: tuple[str, ...] = ("true",), off: tuple[str, ...] = ("false",)
    ) -> bool:
        text = self.values.get(key, off[0]).lower()
        if text not in on + off:
            self.decline(key, f"write {on[0]} or {off[0]}")
        return text in on

    def listed(self, key: str) -> list[str]:
        return [item for each in self.values.get(key, "").split(",") if (item := each.strip())]


def _words(entries: _Entries) -> tuple[str, ...]:
    key = "4lw.commands.whitelist"
    if key not in entries.values:
        return DEFAULT_WORDS
    listed = {"srvr", *entries.listed(key)}  # ZooKeeper always answers that one.
    if "*" in listed:
        return WORDS
    if unknown := sorted(listed.difference(WORDS)):
        entries.decline(
            key, f"remove {', '.join(unknown):.80}; the proxies answer {', '.join(sorted(WORDS))}"
        )
    return tuple(word for word in WORDS if word in listed)


def _digest_algorithm(entries: _Entries) -> str:
    key = "DigestAuthenticationProvider.digestAlg"
    given = entries.values.get(key, _USUAL.digest_algorithm).upper()
    name = {"SHA": "SHA1", "SHA-1": "SHA1", "SHA256": "SHA-256"}.get(given, given)
    if name in DIGEST_ALGORITHMS:
        return name
    entries.decline(key, f"choose from {', '.join(DIGEST_ALGORITHMS)}")
    return _USUAL.digest_algorithm


def _super_users(entries: _Entries) -> Iterator[tuple[str, str]]:
    for key, value in entries.values.items():
        if key == "DigestAuthenticationProvider.superDigest":
            if re.fullmatch(r"[^:]*:(?:[A-Za-z0-9+/]{27}|[A-Za-z0-9+/]{43})=", value):
                yield "digest", value
            else:  # The value is not shown, for it may well be the password itself.
                entries.declined.append(
                    f"{key} is not a digest: write the user, a colon, and the hash of "
                    "USER:PASSWORD in base 64"
                )
        elif key == "X509AuthenticationProvider.superUser" and value:
            yield "x509", value
        elif key.partition(".")[0] == "superUser" and value:
            yield "sasl", value


def _required_schemes(entries: _Entries) -> tuple[str, ...]:
    if entries.switch("sessionRequireClientSASLAuth"):
        return ("sasl",)
    if not entries.switch("enforce.auth.enabled"):
        return ()
    schemes = tuple(sorted(set(entries.listed("enforce.auth.schemes"))))
    if not schemes or not set(schemes) <= set(_SCHEMES):
        raise ValueError(
            "enforce.auth.enabled needs enforce.auth.schemes to list some of "
            f"{', '.join(_SCHEMES)}, and no others"
        )
    return schemes


def _unavailable(entries: _Entries) -> Iterator[str]:
    for key, value in entries.values.items():
        if key in ALWAYS and value.lower() != ALWAYS[key]:
            yield f"{key} is always {ALWAYS[key]} under Zoolander: remove it"
        elif key.startswith("authProvider.") and not re.fullmatch(_PROVIDERS, value):
            yield f"the proxies have only the schemes {', '.join(_SCHEMES)}: remove {key}"
        for pattern, reason in DECLINED.items():
            if re.fullmatch(pattern, key):
                yield f"{key} would not act on clients ({reason}): remove it"
