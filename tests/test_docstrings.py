"""Each public call has an example in its docstring, which gives what it shows."""

import doctest
import inspect

import pytest

import penci
import penci.sklearn
import r_bridge


def is_called_by_users(value):
    is_result = hasattr(value, "tidy")
    return not (inspect.isclass(value) and (is_result or issubclass(value, Exception)))


CALLS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (penci, penci.sklearn, r_bridge)
    for name in module.__all__
    if is_called_by_users(getattr(module, name))
}


@pytest.mark.parametrize("name", CALLS)
def test_the_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(CALLS[name].__doc__, {}, name, None, None)
    assert any(step.want for step in example.examples), "no example shows a result"
    try:
        doctest.DebugRunner().run(example)
    except doctest.DocTestFailure as failure:
        pytest.fail(f"{failure.example.source}gave {failure.got}not {failure.example.want}")
    except doctest.UnexpectedException as failure:
        if isinstance(error := failure.exc_info[1], r_bridge.RUnavailableError):
            pytest.skip(str(error))
        raise error from None
