"""What `--event-id` and `--anonymous-id` promise, worked out naively, a record at a time."""

from collections import Counter

from hypothesis import strategies as st

from tests.support import oracle

START = 1_700_000_000
SECOND = 10**9


@st.composite
def streams(draw, users="UUVW", ids="xxyz", erasures=False, timed=True):
    """Records with resends, logins, late events and, if asked for, erasures."""
    records, now = [], START
    for _ in range(draw(st.integers(6, 28))):
        now += draw(st.sampled_from([0, 0, 1, 1, 2, 6]))
        kinds = ["anonymous"] * 5 + ["user"] * 3 + ["both", "identify", "resend", "resend"]
        kind = draw(st.sampled_from(kinds + ["erase"] * erasures))
        record = {"time": now - draw(st.sampled_from([0, 0, 0, 0, 1, 4, 12])), "erase": "no"}
        record |= dict.fromkeys(["user", "anon", "id", "items"])
        if kind == "resend" and records:
            earlier = draw(st.sampled_from(records))
            record = earlier | {"time": draw(st.sampled_from([earlier["time"], record["time"]]))}
        elif kind == "erase":
            field, names = draw(st.sampled_from([("user", users + ids), ("anon", ids)]))
            record |= {field: draw(st.sampled_from(names)), "erase": "yes"}
        else:
            record["user"] = None if kind == "anonymous" else draw(st.sampled_from(users))
            record["anon"] = None if kind == "user" else draw(st.sampled_from(ids))
            if kind != "identify":
                record["items"] = draw(st.sampled_from(["a", "a", "b", "b", "c", "ab"]).map(list))
                record["id"] = draw(st.sampled_from([None, "1", "2", str(len(records) + 3)]))
        records.append(record)
    records.append(records[-1] | {"user": "last", "anon": None, "items": ["c"], "erase": "no"})
    return records if timed else [{k: v for k, v in r.items() if k != "time"} for r in records]


class Cleaner:
    """Takes records one at a time, and can give the sequences of the cleaned input so far."""

    def __init__(self, retention, dedupe_for, drops_late=True):
        self.retention, self.dedupe_for, self.drops_late = retention, dedupe_for, drops_late
        self.counted, self.links, self.newest, self.fates = [], {}, None, Counter()

    def take(self, record):
        user, anon = record["user"], record["anon"]
        if record["erase"] == "yes":
            self._erase(user or self.links.get(anon, anon))
            return
        if user and anon and user != anon and anon not in self.links:
            self.links[anon] = user
            self.fates["links"] += 1
        if not record["items"]:
            return
        time = record.get("time", 0) * SECOND
        if any(self._is_resend(record, earlier) for earlier in self.counted):
            self.fates["duplicate"] += 1
            return
        self.newest = max(time, self.newest or time)
        start = self.retention.window_start(self.newest)
        if self.drops_late and start is not None and time < start:
            self.fates["late"] += 1
        else:
            self.counted.append(record)

    def _is_resend(self, new, old):
        return (
            new["id"] is not None
            and all(new[field] == old[field] for field in ("id", "items"))
            and (new["user"] or new["anon"]) == (old["user"] or old["anon"])
            and abs(new.get("time", 0) - old.get("time", 0)) * SECOND <= self.dedupe_for
        )

    def _erase(self, name):
        self.counted = [r for r in self.counted if (r["user"] or r["anon"]) != name]
        self.links.pop(name, None)
        for anon in [anon for anon, user in self.links.items() if user == name]:
            self._erase(anon)

    def sequences(self):
        """Each user's sequence, by name."""
        rows = {}
        for r in self.counted:
            user = r["user"] or self.links.get(r["anon"], r["anon"])
            time = r["time"] * SECOND if "time" in r else None
            rows.setdefault(user, []).append((user, time, r["items"]))
        retention = self.retention
        kept = retention.group, retention.window_start(self.newest), retention.max_history
        found = {user: oracle.sequences_of(own, *kept) for user, own in rows.items()}
        return {user: own[0] for user, own in found.items() if own}
