"""Moved."""

from rnpstream.cli.option_groups import alert_options as alert_options  # FORWARD
from rnpstream.cli.option_groups import reading_options as reading_options  # FORWARD
from rnpstream.cli.option_groups import retention_options as retention_options  # FORWARD
