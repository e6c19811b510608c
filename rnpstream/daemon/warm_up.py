"""This module compiles every kernel that a daemon may need. The image's build runs it."""

from __future__ import annotations

from rnpstream.alerts.warm_up import warm_up_alerts
from rnpstream.engine.warm_up import warm_up
from rnpstream.model.limits import Limits
from rnpstream.sources.kafka.batches import warm_up_unpack


def warm_up_daemon() -> None:
    """Compile the kernels of mining with and without limits, of alerts, and of reading Kafka."""
    warm_up()
    warm_up(Limits(max_skip=0))
    warm_up_alerts()
    warm_up_unpack()
