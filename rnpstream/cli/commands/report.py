"""`rnpstream report`."""

from __future__ import annotations

import logging
import sys

from rnpstream.analysis.options import Split
from rnpstream.cli.files import CommandInput, progress_shown
from rnpstream.cli.options.bundles import input_options, split_options
from rnpstream.cli.options.command import bundle, command, given, option
from rnpstream.errors import UsageError
from rnpstream.reporting.options import Presentation

log = logging.getLogger(__name__)

_DEFAULT_OUTPUT = "report.html"


@command
@option(
    "--output",
    metavar="FILE",
    multiple=True,  # as for `run`, with which it may share a config file
    section="The report",
    help=f"The HTML file to write, or - for stdout. Default: {_DEFAULT_OUTPUT}.",
)
@bundle("presentation", "The report", Presentation)
@split_options
@input_options
def report(
    output: tuple[str, ...], presentation: Presentation, split: Split, source: CommandInput
) -> None:
    """Write one HTML page that anyone can read.

    It has the highlights, a flow diagram of the common paths and loops, the time between steps,
    and a comparison if you give --by or --at. It needs no server and no network.

    \b
      rnpstream report orders.csv --user customer --item product --output orders.html
    """
    from rnpstream.api.report import check_output, report_of

    target = _target(output)
    if target != "-":
        check_output(target, source.files)
    with progress_shown() as progress:
        loaded = source.load(progress, split)
        page = report_of(loaded, split, presentation, progress)
    if target == "-":
        sys.stdout.buffer.write(page.encode())
    else:
        page.save(target)
    log.info("Wrote the report to %s. %s", "stdout" if target == "-" else target, loaded.summary)


def _target(outputs: tuple[str, ...]) -> str:
    """An output from the environment or a config file may be the daemon's, and must survive."""
    own = [each for each in outputs if given("output") or each.lower().endswith((".html", ".htm"))]
    if len(own) > 1:
        raise UsageError("give --output once")
    return own[0] if own else _DEFAULT_OUTPUT
