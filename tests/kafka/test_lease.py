"""The lease, as standbys ask for it."""

import time
from contextlib import ExitStack

from rnpstream.kafka.lease import Lease
from rnpstream.kafka.options import KafkaOptions
from tests.support.broker import unique
from tests.support.waiting import wait_for


def test_one_of_two_standbys_takes_over_from_a_dead_holder_and_then_the_other(broker):
    where = [broker.address], [broker.topic()], KafkaOptions(group_id=unique("g")), None
    holder, *standbys = leases = [Lease(*where) for _ in range(3)]
    with ExitStack() as stack:
        for lease in leases:
            stack.callback(lease.release)
        holder.acquire()
        for _ in range(10):
            assert not any([standby.poll() for standby in standbys])  # noqa: C419
            time.sleep(0.1)
        holder._admin.close()  # it dies without a release
        (winner,) = wait_for(lambda: [standby for standby in standbys if standby.poll()])
        (loser,) = set(standbys) - {winner}
        time.sleep(1)
        assert (winner.poll(), loser.poll()) == (True, False)
        winner.release()
        wait_for(loser.poll)
