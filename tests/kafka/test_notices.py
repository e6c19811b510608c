"""A topic's resends and logins are noticed, as a file's are."""

from tests.support.command import rnpstream
from tests.support.kafka_reading import START


def test_resends_and_logins_on_a_topic_are_warned_about(broker):
    values = [
        {"messageId": f"m{n}", "anonymousId": f"d{n % 3}", "time": START + n, "item": "ab"[n % 2]}
        | ({"userId": f"u{n % 3}"} if n > 20 else {})
        for n in range(40)
    ]
    topic = broker.topic(2)
    broker.produce(topic, values)
    broker.produce(topic, values[5:6], partition=1)
    options = "--user", "{userId|anonymousId}", "--until-end", "--listen", "off", "--minsup", 9
    said = rnpstream("run", broker.url(topic), *options).stderr
    assert "give --event-id messageId" in said
    assert "give --user userId --anonymous-id anonymousId" in said
