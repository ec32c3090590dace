import ast
import itertools

import numpy as np
import pandas as pd

import hazardcore as hc


def test_a_formula_survives_the_parser_failing_at_random(monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": 1, "b": rng.integers(1, 3, 200), "raced": rng.random(200) + 1, "k": ["u", "v"] * 100})
    data = hc.Ratings.from_pairs(table, before="a", after="b", interval=2, states=[1, 2])
    calls, failed, parse = itertools.count(), [], ast.parse

    def racing(*given, **named):
        if (call := next(calls)) % 11 == 0:
            failed.append(call)
            raise SystemError("AST constructor recursion depth mismatch (before=78, after=77)")
        return parse(*given, **named)

    with monkeypatch.context() as patched:
        patched.setattr(ast, "parse", racing)
        fits = [hc.MarkovHazard("np.log(raced) + k").fit(data) for _ in range(12)]
    assert len(failed) > 2
    for fit in fits:
        pd.testing.assert_frame_equal(fit.coef, hc.MarkovHazard("np.log(raced) + k").fit(data).coef)
