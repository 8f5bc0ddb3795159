"""The `climate` command."""

import warnings
from argparse import Namespace

import circjax
from circjax._shared.errors import DataWarning
from circjax._shared.results import Result
from circjax.cli._common import options_for, read
from circjax.cli._terminal import say
from circjax.wind import exporter


def climate(args: Namespace) -> Result:
    site = {name: getattr(args, name) for name in ("latitude", "longitude", "height")}
    # A wrong name is refused before the fit, not after it.
    for path in args.export:
        exporter(path, *site.values())
    record = read(args, args.files, args.column)
    options = options_for(circjax.fit_climate, args)
    with warnings.catch_warnings():
        if not args.json:  # the text says it itself
            warnings.filterwarnings("ignore", ".* whole years", DataWarning)
        found = circjax.fit_climate(record, **options, progress=True)
    for path in args.export:
        found.export(path, **site)
    unknown = [f"--{name}" for name, value in site.items() if value is None]
    if unknown and any(path.lower().endswith(".tab") for path in args.export):
        say(f"circjax: note: the .tab has 0 for {', '.join(unknown)}, which WAsP needs")
    if args.report:
        circjax.report(found, args.report)
    if args.save:
        found.save(args.save)
    for path in filter(None, (*args.export, args.report, args.save)):
        say(f"wrote {path}")
    return found
