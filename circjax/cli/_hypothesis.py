"""The `test` command."""

from argparse import Namespace

import circjax
from circjax._shared.results import Result
from circjax.analysis.data import LEFT_OVER
from circjax.cli._common import Sections, given, record_and_groups


def test(args: Namespace) -> Result:
    record, groups = record_and_groups(args)
    options = given(args, "independent", "seed")
    von_mises = circjax.fit_family(record, "von_mises", independent=args.independent)
    tests = [circjax.rayleigh_test(record, independent=args.independent)]
    tests += [
        f(data, **options)
        for data in (record, von_mises)
        for f in (circjax.kuiper_test, circjax.watson_test)
    ]
    tests.insert(3, circjax.nnts_uniformity_test(record, args.order, **options))
    if groups:
        compared = {name: part for name, part in groups.items() if name != LEFT_OVER}
        tests.append(circjax.watson_williams_test(compared, independent=args.independent))
    notes = dict.fromkeys(note for result in tests for note in result.notes)
    lines = "\n".join(str(result).splitlines()[0] for result in tests)
    return Sections(
        [("", part) for part in (record, lines, *notes)], {"data": record.to_dict(), "tests": tests}
    )
