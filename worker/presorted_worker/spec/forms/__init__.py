"""The forms that a distribution can take.

Each module declares some in its own `FORMS`, and `presorted distributions` lists them in this
order.
"""

from presorted_worker.spec.forms import (
    beside_the_key,
    continuous,
    discrete,
    empirical,
    nesting,
    ranges,
    times,
)
from presorted_worker.spec.forms.arguments import MAX_MAGNITUDE
from presorted_worker.spec.forms.form import REQUIRED, Form, Parameter, Signature

__all__ = ["FORMS", "MAX_MAGNITUDE", "REQUIRED", "Form", "Parameter", "Signature"]

FORMS = {
    form.name: form
    for module in (
        ranges,
        continuous,
        discrete,
        times,
        nesting,
        empirical,
        beside_the_key,
    )
    for form in module.FORMS
}
