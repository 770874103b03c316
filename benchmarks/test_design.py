import numpy as np
import pytest

import dpcfast as dpc
from benchmarks.rivals import Rival, peer
from tests import gains
from tests.gains import FCC, FCC_LIMITS

CALLS = 5


class CvxpyDesign:
    """In the outputs' covariance, where the problem is well scaled.

    With `reusable` the gain enters through parameters, so a later solve skips the compilation.
    """

    def __init__(self, criterion, reusable):
        self.criterion, self.reusable, self.problem = criterion, reusable, None

    def __call__(self, gain):
        cvxpy = peer("cvxpy")
        inverse, u = np.linalg.inv(gain), np.linalg.svd(gain)[0]
        data = [np.einsum("ij,ik->ijk", inverse, inverse).reshape(5, 25)]
        if self.criterion == "svd":
            data += [np.abs(u).sum(axis=0), *(np.outer(column, column) for column in u.T)]
        if not self.reusable:
            self.build(cvxpy, *data)
        else:
            if self.problem is None:
                self.parameters = [cvxpy.Parameter(d.shape, nonneg=d.ndim == 1) for d in data]
                self.build(cvxpy, *self.parameters)
            for parameter, value in zip(self.parameters, data, strict=True):
                parameter.value = value
        self.problem.solve(cvxpy.CLARABEL)
        return inverse @ self.outputs.value @ inverse.T

    def build(self, cvxpy, input_rows, weights=None, *outers):
        outputs = self.outputs = cvxpy.Variable((5, 5), symmetric=True)
        constraints = [
            cvxpy.diag(outputs) <= FCC_LIMITS["output_variance"],
            input_rows @ cvxpy.vec(outputs, order="C") <= FCC_LIMITS["input_variance"],
        ]
        if self.criterion == "svd":
            # 1 / (uᵀ C⁻¹ u) is the largest h with C ⪰ h u uᵀ.
            h = cvxpy.Variable(5)
            constraints += [outputs >> h[k] * outer for k, outer in enumerate(outers)]
            cost = weights @ cvxpy.power(h, -0.5)
        else:
            # One bound on the inverse serves all corners, and builds faster than a cone each.
            bound, signs = cvxpy.Variable((5, 5), symmetric=True), gains.corners(5)[:16]
            constraints.append(cvxpy.bmat([[outputs, np.eye(5)], [np.eye(5), bound]]) >> 0)
            squares = np.einsum("ij,ik->ijk", signs, signs).reshape(16, 25)
            cost = cvxpy.max(squares @ cvxpy.vec(bound, order="C"))
        self.problem = cvxpy.Problem(cvxpy.Minimize(cost), constraints)


def repeated(function):
    return lambda: [function(FCC) for _ in range(CALLS)]


@pytest.mark.parametrize(
    ("criterion", "index", "least"),
    [("ic", gains.exact_index, 36.951), ("svd", gains.published_index, 49.326)],
)
def test_fcc(criterion, index, least, race):
    def ours(gain):
        return dpc.design_experiment(gain, **FCC_LIMITS, criterion=criterion).covariance

    fresh, reused = CvxpyDesign(criterion, False), CvxpyDesign(criterion, True)
    has_peer = peer("cvxpy") is not None
    race(
        f"Input design, 5 × 5 FCC, {criterion}",
        repeated(ours),
        [
            Rival("CVXPY + Clarabel", repeated(fresh) if has_peer else None, 3),
            Rival("the same, compiled beforehand", repeated(reused) if has_peer else None),
        ],
        calls=CALLS,
        rounds=31,
    )
    for design in (ours, fresh, reused)[: 3 if has_peer else 1]:
        assert index(FCC, design(FCC)) == pytest.approx(least, rel=1e-4)
