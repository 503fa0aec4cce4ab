"""The method that `"auto"` takes for the model target."""

from penci.fitting.pilot import is_tall, model_problem
from penci.inference.core.method import Method
from penci.inference.core.request import Request
from penci.inference.model import exact, nodewise


def choose(request: Request) -> tuple[Method, str]:
    """A method, and the reason for it in words."""
    if is_tall(model_problem(request.model)):
        return exact.METHOD, "there are plenty of rows for the columns"
    return nodewise.METHOD, "there are too few rows for the unpenalized fit"
