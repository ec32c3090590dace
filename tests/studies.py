"""Divides the cases of a slow test between `make test` and `make studies`."""

import pytest


def first_is_quick(cases):
    """The cases, all but the first marked as studies."""
    first, *others = cases
    return [
        first,
        *(pytest.param(*(case if type(case) is tuple else [case]), marks=pytest.mark.study) for case in others),
    ]
