"""Moved."""

from rnpstream.engine.shard import Answer as Answer  # FORWARD
from rnpstream.engine.shard import LocalShards as LocalShards  # FORWARD
from rnpstream.engine.shard import OpenShards as OpenShards  # FORWARD
from rnpstream.engine.shard import Shards as Shards  # FORWARD
from rnpstream.engine.shard import ask_all as ask_all  # FORWARD
