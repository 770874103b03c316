"""The report's opening: each step response with its error band and grade."""

import numpy as np

from dpcfast.grading import FAIR, GOOD, Grading
from dpcfast.report import _plots
from dpcfast.report._html import Markup, image, sentence, tag


def answer(grading: Grading) -> list[Markup]:
    grades, advice = grading.grades, grading.advice()
    counts = [f"{n} {grade}" for grade in _plots.GRADES if (n := np.sum(grades == grade))]
    verdict = f"Grades: {', '.join(counts)}. " + (
        f"To learn more, {advice}." if advice else sentence("no path needs a better test")
    )
    key = (
        "The line is the model's response to a step over the input's tested range. The band is "
        "where a long ARX model of the same data puts the true response, with 95 % confidence. A "
        f"path is good if all of its band is within {GOOD:.0%} of it, fair within {FAIR:.0%}, and "
        "otherwise poor. None means that no effect stands out at moves of that size."
    )
    caveat = (
        " The model is nonlinear, and the bands are those of a linear one, so the grades speak "
        "only of the average response."
    )
    return [
        tag("h2", "Step responses"),
        tag("p", tag("strong", verdict)),
        image(_plots.graded_plot(grading), "Step responses with their error bands and grades"),
        tag("p", key, caveat * (not grading.is_linear)),
    ]
