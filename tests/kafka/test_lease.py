"""The lease, as standbys ask for it."""

from contextlib import ExitStack

from rnpstream.kafka.lease import Lease
from rnpstream.kafka.options import KafkaOptions
from tests.support.broker import unique
from tests.support.waiting import wait_for


def keeps_out(holder, standbys):
    """The holder sends four more heartbeats, and meanwhile no standby gets the lease."""
    goal = holder._heartbeats + 4

    def has_renewed():
        assert [standby.poll() for standby in standbys] == [False] * len(standbys)
        return holder.poll() and holder._heartbeats >= goal

    wait_for(has_renewed)


def test_one_of_two_standbys_takes_over_from_a_dead_holder_and_then_the_other(broker):
    where = [broker.address], [broker.topic()], KafkaOptions(group_id=unique("g")), None
    holder, *standbys = leases = [Lease(*where) for _ in range(3)]
    with ExitStack() as stack:
        for lease in leases:
            stack.callback(lease.release)
        holder.acquire()
        keeps_out(holder, standbys)
        holder._client.close()  # it dies without a release
        (winner,) = wait_for(lambda: [standby for standby in standbys if standby.poll()])
        (loser,) = set(standbys) - {winner}
        keeps_out(winner, [loser])
        winner.release()
        wait_for(loser.poll)
