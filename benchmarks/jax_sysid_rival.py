"""jax-sysid's time to reach a training error. It needs an older SciPy, so it has its own Python.

python jax_sysid_rival.py CASE.npz
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax_sysid.models import Model

MOST_ITERATIONS = 5000
jax.config.update("jax_enable_x64", True)


def main():
    case = dict(np.load(sys.argv[1]))
    n, u, y = len(case["x0"]), case["u"], case["y"]

    def rows(x, u, params):
        v, m = params[0] * case["v_mask"], params[1] * case["m_sizes"]
        z = jnp.concatenate([x, u, jnp.ones(1)])
        return m @ jnp.concatenate([z, jnp.tanh(v @ z)])

    def fit(iterations):
        model = Model(
            n,
            y.shape[1],
            u.shape[1],
            state_fcn=jax.jit(lambda x, u, params: x + rows(x, u, params)[:n]),
            output_fcn=jax.jit(lambda x, u, params: rows(x, u, params)[n:]),
        )
        m = np.divide(case["m"], case["m_sizes"], where=case["m_sizes"] > 0, out=0 * case["m"])
        model.init(params=[case["v"], m], x0=case["x0"])
        model.loss(rho_x0=1e-8, rho_th=1e-8)
        model.optimization(adam_epochs=0, lbfgs_epochs=iterations, iprint=-1)
        start = time.perf_counter()
        model.fit(y, u)
        seconds = time.perf_counter() - start
        return seconds, float(np.sqrt(np.mean((model.predict(model.x0, u)[0] - y) ** 2)))

    # Each fit compiles again, and a fit of one iteration does little else.
    compiling = min(fit(1)[0] for _ in range(4))
    short = {"iterations": 0, "seconds": 0}
    iterations = 100
    while iterations <= MOST_ITERATIONS:
        seconds, error = fit(iterations)
        if error <= case["target"]:
            break
        seconds = min(seconds, fit(iterations)[0])
        short = {"iterations": iterations, "seconds": seconds - compiling}
        iterations = iterations * 3 // 2
    print(json.dumps(short))  # the longest fit that still fell short


if __name__ == "__main__":
    main()
