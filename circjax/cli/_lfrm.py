"""The `lfrm` command."""

from argparse import Namespace

import numpy as np

import circjax
from circjax._shared.errors import DataError
from circjax._shared.results import Result
from circjax.cli import _outputs
from circjax.cli._common import Combined, given, prior_of, read, save_draws
from circjax.cli._terminal import say
from circjax.records import Record


def _side(args: Namespace, side: str, file: str) -> Record:
    """The record of x or y. The reader knows only `--column`, so its errors are reworded."""
    own, dates = getattr(args, f"{side}_column"), getattr(args, f"{side}_dates")
    try:
        return read(args, [file], own or args.column, dates)
    except DataError as error:
        if args.column and not own:
            raise
        raise DataError(str(error).replace("--column", f"--{side}-column")) from None


def lfrm(args: Namespace) -> Result:
    files = [args.x_file, args.y_file or args.x_file]
    one_period = args.y_file is None and args.x_dates == args.y_dates
    same = DataError(
        "x and y are the same: give Y_FILE, or --x-column and "
        "--y-column, or --x-dates and --y-dates"
    )
    if one_period and (args.x_column or args.column) == (args.y_column or args.column):
        raise same
    if (args.save and not args.bayes) or (args.bayes and args.ratio is not None):
        raise DataError("--save needs --bayes, and --bayes needs replicates in place of --ratio")
    if args.prior and not args.bayes:
        raise DataError("--prior needs --bayes")
    prior = prior_of(args, "LFRMPrior") if args.bayes or args.predictive else None
    x, y = _side(args, "x", files[0]), _side(args, "y", files[1])
    # One side may name the very column that the other finds by default.
    if one_period and x.column == y.column and np.array_equal(x.angles, y.angles):
        raise same
    fitted = circjax.fit_lfrm(x, y, **given(args, "group_size", "ratio", "independent"))
    changes = fitted.changes() if args.changes else None
    if args.figures:
        _outputs.write_lfrm_figures(fitted, args.figures, changes)
    if args.csv:
        _outputs.write_lfrm_table(fitted, args.csv)
    for path in filter(None, (args.figures, args.csv)):
        say(f"wrote {path}")
    found: tuple[Result, ...] = (fitted, changes) if changes else (fitted,)
    parts, fields = list(zip(("", "changes"), found, strict=False)), dict[str, object]()
    if args.bayes:
        options = given(args, "group_size", "seed", "independent")
        fields["posterior"] = drawn = circjax.bayes.lfrm(x, y, prior=prior, **options)
        save_draws(args, drawn)
        parts.append(("posterior", drawn))
    return Combined(parts, fields, found)
