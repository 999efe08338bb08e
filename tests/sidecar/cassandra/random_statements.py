"""Random statements of every kind, over few keys so that they meet."""

import random

from zoolander_sidecar.protocols.cassandra.wire import INT, LONG, UNSET, collection

SCHEMA = [
    "CREATE KEYSPACE {k} WITH replication = {{'class': 'SimpleStrategy', 'replication_factor': 1}}",
    "CREATE TYPE {k}.point (x int, label text, y int)",
    "CREATE TABLE {k}.wide (a int, b text, c int, d text, s int static, sl list<int> static, "
    "v int, l list<int>, z set<int>, m map<int, int>, u point, f frozen<set<int>>, "
    "PRIMARY KEY ((a, b), c, d)) WITH CLUSTERING ORDER BY (c DESC, d ASC)",
    'CREATE TABLE {k}.narrow ("Key" text PRIMARY KEY, v int, l list<int>, z set<int>, '
    "m map<int, int>, u point, f frozen<set<int>>) WITH default_time_to_live = 200000",
    "CREATE TABLE {k}.counts (a int, c int, n counter, o counter, PRIMARY KEY (a, c))",
    "CREATE TABLE {k}.guarded (a int, c int, s int static, v int, l list<int>, PRIMARY KEY (a, c))",
    "CREATE TABLE {k}.lone (a int PRIMARY KEY, v int, l list<int>)",
    "CREATE TABLE {k}.numbers (a int, c timeuuid, t tinyint, b bigint, w varint, f float, "
    "d double, e decimal, PRIMARY KEY (a, c))",
]
_TIMED = ("v", "l", "z", "m", "u", "f")


def _stamped(*columns):
    return ", ".join(f"{c}, WRITETIME({c}), TTL({c})" for c in columns)


DUMPS = {
    "wide": f"SELECT a, b, c, d, {_stamped('s', 'sl', *_TIMED)} FROM wide",
    "narrow": f'SELECT "Key", {_stamped(*_TIMED)} FROM narrow',
    "counts": "SELECT * FROM counts",
    # A conditional write is stamped by the server that takes it.
    "guarded": "SELECT * FROM guarded",
    "lone": "SELECT * FROM lone",
    "numbers": "SELECT * FROM numbers",
}
MISTAKES = [
    "SELECT nothing FROM wide",
    "SELECT * FROM nowhere",
    "SELECT * FROM wide WHERE v = 1",
    "SELECT * FROM wide WHERE a = null AND b = 'x'",
    "SELECT * FROM wide WHERE a = 'one' AND b = 'x'",
    "SELECT * FROM wide LIMIT 0",
    "SELECT * FROM wide WHERE token(a) > 0",
    "SELEKT * FROM wide",
    "INSERT INTO wide (a, b, v) VALUES (1, 'x', 1)",
    "INSERT INTO wide (a, c, d) VALUES (1, 1, 'x')",
    "INSERT INTO wide (a, b, c, d) VALUES (1, 'x', 1)",
    "INSERT INTO narrow (\"Key\", v) VALUES ('', 1)",
    "INSERT INTO narrow (\"Key\", v) VALUES ('x', 'one')",
    "INSERT INTO narrow (\"Key\", v) VALUES ('x', 1) USING TTL -1",
    "INSERT INTO counts (a, c, n) VALUES (1, 1, 1)",
    "UPDATE wide SET l = l + [1] WHERE a = 1 AND b = 'x'",
    "UPDATE wide SET a = 2 WHERE a = 1 AND b = 'x' AND c = 1 AND d = 'p'",
    "UPDATE counts SET n = n + 1 WHERE a = 1 AND c = 1 IF o = 1",
    "UPDATE guarded USING TIMESTAMP 1 SET v = 1 WHERE a = 1 AND c = 1 IF EXISTS",
    "UPDATE guarded SET v = 1 WHERE a IN (1, 2) AND c = 1 IF v = 1",
    "UPDATE guarded SET v = 1 WHERE a = 1 AND c = 1 IF a = 1",
    "DELETE FROM guarded WHERE a = 1 IF EXISTS",
    "DELETE FROM guarded WHERE a IN (1, 2) AND a > 5",
    "DELETE v FROM wide WHERE a = 1 AND b = 'x' AND c > 0",
    "BEGIN BATCH UPDATE counts SET n = n + 1 WHERE a = 1 AND c = 1 APPLY BATCH",
    "BEGIN BATCH USING TTL 5 DELETE FROM guarded WHERE a = 1 APPLY BATCH",
    "CREATE TABLE wide (a int PRIMARY KEY)",
    "CREATE KEYSPACE doubled WITH WITH durable_writes = true",
    "DROP TABLE nowhere",
    "USE nowhere",
]


class Statements:
    """Each is its text, its values and its options. `now` is the second at which all are read."""

    def __init__(self, seed, now):
        self.random, self.now = random.Random(seed), now
        self._values = []
        self._count = 0
        self._only = None

    def only(self, kind):
        self._only = getattr(self, kind)

    def __next__(self):
        self._values, self._count = [], self._count + 1
        kinds = {
            self.change: 10,
            self.batch: 2,
            self.count: 2,
            self.conditional: 6,
            self.measurement: 2,
            self.select: 6,
            self.combined: 3,
            lambda: (self.pick(*MISTAKES), {}): 1,
        }
        [kind] = self.random.choices(list(kinds), list(kinds.values()))
        text, options = (self._only or kind)()
        if "l[" in text:
            # An index counts the live elements. Set in the past, it would count some that have
            # since expired, which no copy carries.
            text, options = text.replace("TTL 500", "TTL 100000"), options | {"now": self.now}
        return text, tuple(self._values), {"now": self.now} | options

    def pick(self, *choices):
        return self.random.choice(choices)

    def maybe(self, text):
        return text() if self.random.random() < 0.3 else ""

    def bind(self, value):
        self._values.append(value)
        return self.pick("?", f":v{len(self._values)}")

    def number(self, below=3):
        number = self.random.randrange(below)
        return str(number) if self.pick(True, False) else self.bind(INT.pack(number))

    def word(self, *words):
        word = self.pick(*words)
        return "'" + word.replace("'", "''") + "'" if self.pick(0, 1) else self.bind(word.encode())

    def numbers(self, brackets):
        numbers = [self.random.randrange(5) for _ in range(self.random.randrange(3))]
        if self.pick(True, False):
            return self.bind(collection(map(INT.pack, numbers)))
        return brackets[0] + ", ".join(map(str, numbers)) + brackets[1]

    def value(self, column):
        if self.random.random() < 0.15:
            return self.pick(lambda: "null", lambda: self.bind(None), lambda: self.bind(UNSET))()
        n = self.random.randrange
        return {
            "l": lambda: self.numbers("[]"),
            "sl": lambda: self.numbers("[]"),
            "z": lambda: self.numbers("{}"),
            "f": lambda: self.numbers("{}"),
            "m": lambda: f"{{{n(3)}: {n(9)}, {3 + n(2)}: {n(9)}}}",
            "u": lambda: self.pick("{x: 1}", "{label: 'p', y: 2}", "{y: 3}"),
        }.get(column, lambda: self.number(9))()

    def assignment(self, column):
        whole = lambda: f"{column} = {self.value(column)}"  # noqa: E731
        forms = {
            "l": [
                lambda: f"l = l + {self.numbers('[]')}",
                lambda: f"l = {self.numbers('[]')} + l",
                lambda: f"l -= {self.numbers('[]')}",
                lambda: f"l[{self.number(2)}] = {self.value('v')}",
            ],
            "sl": [lambda: f"sl += {self.numbers('[]')}"],
            "z": [lambda: f"z = z + {self.numbers('{}')}", lambda: f"z = z - {self.numbers('{}')}"],
            "m": [
                lambda: f"m[{self.number(5)}] = {self.value('v')}",
                lambda: f"m = m - {self.numbers('{}')}",
                lambda: f"m = m + {{{self.random.randrange(5)}: 7}}",
            ],
            "u": [lambda: f"u.{self.pick('x', 'y')} = {self.pick('null', '4', '5')}"],
        }
        return self.pick(whole, *forms.get(column, ()))()

    def timing(self):
        """Out of order, but never equal. One TTL has run out by `now`, and the others never do."""
        timestamp = (self._count + self.random.randrange(150)) * 100_000 + self._count * 10
        return {"timestamp": timestamp, "now": self.now - 1000}

    def ttl(self):
        return self.maybe(lambda: f" USING TTL {self.pick(0, 500, 100_000)}")

    def wide_key(self, several=False):
        a = f"a IN ({self.number(4)}, {self.number(4)})" if several else f"a = {self.number(4)}"
        return f"{a} AND b = {self.word('x', 'é' + chr(39))}"

    def row(self):
        return self.pick(
            lambda: f"c = {self.number()} AND d = {self.word('p', '')}",
            lambda: f"c IN ({self.number()}, 1) AND d = {self.word('p', '')}",
            lambda: f"(c, d) = ({self.random.randrange(3)}, 'p')",
        )()

    def change(self, key=None):
        columns = self.random.sample(_TIMED, self.random.randrange(1, 4))
        several = not key and self.random.random() < 0.1
        wide = key or self.pick(True, True, False)
        table = "wide" if wide else "narrow"

        def partition():
            return key or self.wide_key(several) if wide else f'"Key" = {self.word(*"abcdef")}'

        def where():
            return f"{partition()} AND {self.row()}" if wide else partition()

        def insert():
            given = columns[: self.random.randrange(4)]
            if not wide:
                names, terms = ['"Key"'], [self.word(*"abcdef")]
            else:
                names = ["a", "b", "c", "d"]
                terms = ["1", "'x'"] if key else [self.number(4), self.word("x", "é'")]
                terms += [self.pick(self.number, lambda: "(int) 1")(), self.word("p", "")]
            terms += [self.value(column) for column in given]
            return (
                f"INSERT INTO {table} ({', '.join(names + given)}) VALUES ({', '.join(terms)})"
                + self.ttl()
            )

        def insert_json():
            document = self.word('{"a": 1, "B": "x", "c": "2", "d": "p", "l": [1], "v": null}')
            return f"INSERT INTO wide JSON {document}{self.pick('', ' DEFAULT UNSET')}{self.ttl()}"

        def update():
            head = f"UPDATE {table}{self.ttl()} SET {', '.join(map(self.assignment, columns))}"
            return f"{head} WHERE {where()}"

        def update_static():
            head = f"UPDATE wide{self.ttl()} SET {self.assignment(self.pick('s', 'sl'))}"
            return f"{head} WHERE {key or self.wide_key()}"

        def delete():
            what = self.pick("", "", "v", "l, z", "m[1]", "l[0]", "u.y", "u, f")
            return f"DELETE {what} FROM {table} WHERE {where()}"

        def delete_range():
            rows = self.pick("", " AND c > 0", " AND c = 1", " AND (c, d) <= (1, '')")
            return f"DELETE FROM wide WHERE {key or self.wide_key()}{rows}"

        forms = {insert: 6, insert_json: 1, update: 9, update_static: 2, delete: 3, delete_range: 1}
        [form] = self.random.choices(list(forms), list(forms.values()))
        return form(), self.timing()

    def batch(self):
        key = self.pick("a = 1 AND b = 'x'", None)
        # A batch that indexes a list and also deletes it is refused.
        while True:
            self._values = []
            children = [self.change(key)[0] for _ in range(self.random.randrange(1, 4))]
            indexes = any("l[" in child for child in children)
            if not indexes or (key and len(children) == 1):
                break
        kind = self.pick("", "UNLOGGED")
        return f"BEGIN {kind} BATCH {'; '.join(children)} APPLY BATCH", self.timing()

    def count(self):
        def one():
            by = self.bind(LONG.pack(self.random.randrange(-5, 9)))
            what = self.pick(f"n = n + {by}", f"o -= {by}, n = n-1")
            return f"UPDATE counts SET {what} WHERE a = {self.number(5)} AND c = {self.number()}"

        if self.random.random() < 0.25:
            # No range: Cassandra itself fails on a GROUP BY whose LIMIT falls inside a deleted one.
            rows = self.pick("", " AND c = 1")
            return f"DELETE FROM counts WHERE a = {self.number(5)}{rows}", {}
        return one() if self.pick(0, 1) else f"BEGIN COUNTER BATCH {one()} {one()} APPLY BATCH", {}

    def conditional(self):
        """Any statement with any condition, valid or not, alone or in a batch."""
        a, table = self.random.randrange(3), self.pick("guarded", "guarded", "lone")
        columns = ["v", "l"] + ["s"] * (table == "guarded")

        def where():
            rows = [lambda: f" AND c = {self.number(2)}"] * 6 + [
                lambda: "",
                lambda: " AND c IN (1)",
                lambda: " AND c IN (0, 1)",
                lambda: " AND c > 0",
                lambda: " AND (c) = (1)",
            ]
            return f"WHERE a = {a}{self.pick(*rows)() if table == 'guarded' else ''}"

        def test(column):
            if column == "l":
                return self.pick("l[0] != 1", "l = null", "l != [1]")
            if self.pick(0, 0, 1):
                return f"{column} IN (null, 1)"
            return f"{column} {self.pick('=', '!=', '!=', '<')} {self.number()}"

        def some():
            return self.random.sample(columns, self.pick(1, 1, 2))

        def condition():
            return " IF " + (" AND ".join(map(test, some())) if self.pick(0, 1, 1) else "EXISTS")

        def statement(conditional):
            using = " USING TIMESTAMP 5" if not conditional and self.pick(0, 0, 1) else ""

            def insert():
                names = ["a"] + ["c"] * (table == "guarded" and self.pick(0, 1, 1, 1)) + some()
                terms = [str(a)] + [{"l": "[2]"}.get(n) or self.number(2) for n in names[1:]]
                head = f"INSERT INTO {table} ({', '.join(names)}) VALUES ({', '.join(terms)})"
                return head + " IF NOT EXISTS" * conditional + using

            def update():
                sets = ["l += [1]" if n == "l" else f"{n} = {self.value(n)}" for n in some()]
                head = f"UPDATE {table}{using} SET {', '.join(sets)} {where()}"
                return head + (condition() if conditional else "")

            def delete():
                head = f"DELETE {self.pick('', ', '.join(some()))} FROM {table}{using} {where()}"
                return head + (condition() if conditional else "")

            return self.pick(insert, update, update, delete)()

        if self.pick(0, 1):
            return statement(True), {}
        kinds = self.random.sample([True, self.pick(True, False), False], self.pick(2, 3))
        children = [statement(each) for each in (kinds if any(kinds) else [*kinds, True])]
        return f"BEGIN BATCH {'; '.join(children)} APPLY BATCH", {}

    def measurement(self):
        n = self.random.randrange
        terms = [n(9), f"{n(2**32):08x}-{n(2**16):04x}-11e0-8000-000000000000", n(-128, 128)]
        terms += [n(-(2**63), 2**63), n(-(10**30), 10**30), self.random.uniform(-9, 9)]
        terms += [self.random.uniform(-1, 1) * 10 ** n(15), f"{n(-999, 999)}.{n(10 ** n(1, 5))}"]
        terms[n(2, len(terms))] = "null"
        values = ", ".join(map(str, terms))
        return f"INSERT INTO numbers (a, c, t, b, w, f, d, e) VALUES ({values})", {}

    def combined(self):
        """Aggregates and ORDER BY over several keys."""

        def aggregate():
            function, column = self.pick("min", "max", "sum", "avg", "count"), self.pick(*"tbwfde")
            return self.pick(
                f"{function}({column})",
                f"{function}({column})",
                f'system.{function}({column}) AS "Named"',
                f"cast({function}({column}) AS text)",
                f"{function}({column}) + count(*)",
                self.pick("count(1)", "count_rows()", "a", "toTimestamp(max(c))", "min(c)"),
            )

        json, limit = self.maybe(lambda: "JSON "), self.maybe(lambda: f" LIMIT {self.pick(1, 4)}")
        selectors = ", ".join([*["count(*)"] * self.pick(0, 1), aggregate(), "max(b)"])
        keys = self.pick("", "", " WHERE a IN (7, 1, 2, 4)", " WHERE a IN (100, 101)")
        wide = "FROM wide WHERE a IN (3, 0, 1, 2) AND b IN ('x', 'é''')"
        # Cassandra forgets to sort the rows of `JSON *`.
        shown = self.pick("*", f"{json}a, v, c, d", f"{json}d AS other, l")
        order = self.pick("c", "c DESC", "c ASC, d DESC", "c DESC, d ASC", "c, d", "v")
        text = self.pick(
            f"SELECT {json}{selectors} FROM numbers{keys}{limit}",
            f"SELECT {json}{selectors} FROM numbers{keys}{limit}",
            f"SELECT {json}sum(n), avg(o), max(n) FROM counts",
            f"SELECT {json}max(z), min(u), min(d), count(s), max(WRITETIME(v)) FROM wide",
            "SELECT DISTINCT count(a), max(b) FROM wide",
            f"SELECT {shown} {wide} ORDER BY {order}{limit}",
            f"SELECT a, c, count(*) {wide} GROUP BY a, b, c ORDER BY c{limit}",
            f"SELECT t FROM numbers WHERE a IN (1, 5, 3) ORDER BY c{self.pick('', ' DESC')}{limit}",
        )
        return text, {"page_size": self.pick(0, 0, 0, 2)}

    def select(self):
        def token():
            return self.pick(
                lambda: str(self.random.randrange(-(2**63), 2**63)),
                lambda: self.bind(LONG.pack(self.random.randrange(-(2**63), 2**63))),
                lambda: f"token({self.random.randrange(4)}, 'x')",
                lambda: str(-(2**63)),
            )()

        def where():
            return self.pick(
                lambda: "",
                lambda: f" WHERE {self.wide_key(several=True)}",
                lambda: (
                    f" WHERE a IN {self.bind(collection(map(INT.pack, [3, 0, 1, 3])))} "
                    "AND b IN ('é''', 'x')"
                ),
                lambda: f" WHERE {self.wide_key()}",
                lambda: (
                    f" WHERE token(a, b) {self.pick('>', '>=')} {token()}"
                    + self.maybe(lambda: f" AND token(a, b) {self.pick('<', '<=')} {token()}")
                ),
            )()

        def limit():
            return self.maybe(lambda: f" LIMIT {self.pick('1', '4', '9')}")

        text = self.pick(
            lambda: self.pick(*DUMPS.values()) + limit(),
            lambda: (
                DUMPS["wide"] + where() + self.maybe(lambda: " PER PARTITION LIMIT 2") + limit()
            ),
            lambda: f"SELECT DISTINCT a, b, s FROM wide{where()}{limit()}",
            lambda: f"SELECT count(*), count(v) AS some FROM wide{where()}",
            lambda: f"SELECT a, max(n), count(*) FROM counts GROUP BY a{limit()}",
            lambda: (
                f"SELECT JSON a, c, z FROM wide WHERE v > {self.number(9)}{limit()} ALLOW FILTERING"
            ),
            lambda: f"SELECT c, v FROM wide WHERE {self.wide_key()} ORDER BY c ASC{limit()}",
            lambda: "SELECT * FROM wide WHERE a IN () AND b = 'x'",
        )()
        return text, {"page_size": self.pick(0, 1, 3, 7, 100)}
