"""Every result is plain data, and can leave its process. Posteriors have their own test."""

import pickle

import numpy as np
from support import python

import circjax


def test_every_result_pickles(tmp_path):
    record, rng = circjax.datasets.sand_point(), np.random.default_rng(0)
    comparison, x = circjax.compare(record, [2], [2]), rng.normal(size=(60, 3)) + 2
    results = [
        record,
        comparison,
        *comparison.models,
        circjax.describe(record),
        circjax.rayleigh_test(record),
        circjax.compare_groups(circjax.split(record, "monsoon"), (), ()),
        circjax.fit_mixture(x, 1),
        circjax.fit_mixture(lambda: iter([x]), 1),
        circjax.fit_lfrm(*circjax.datasets.mast(), group_size=6),
        circjax.study.bootstrap(comparison.model("von_mises"), 16),
    ]
    # Before anything has been worked out, and after.
    for _ in range(2):
        for result, copy in zip(results, pickle.loads(pickle.dumps(results)), strict=True):
            assert copy.to_dict() == result.to_dict() and str(copy) == str(result)
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(comparison.best))
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).loglik)"
    assert float(python("-c", code, tmp_path / "fit.pickle").stdout) == comparison.best.loglik
