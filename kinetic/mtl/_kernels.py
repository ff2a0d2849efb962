"""The two passes over a Jacobian in host memory, with float64 sums whatever its own precision.

Products of float32 numbers are exact in float64 and cannot overflow there, so nearly equal
gradients stay distinguishable and rows of any size need no scaling. Both kernels take rows in
groups, and repeat the last row to fill the last group.
"""

import numpy as np

from kinetic.mtl._jit import jit

# Columns at a time: every row of a block is read from memory once, and then from the cache.
_GRAM_BLOCK = 1024
_SUM_BLOCK = 128


@jit
def gram_matrix(jacobian: np.ndarray) -> np.ndarray:
    """Return jacobian @ jacobian.T in float64."""
    tasks, size = jacobian.shape
    last = tasks - 1
    lower = np.zeros((tasks + 3, tasks + 3))
    for start in range(0, size, _GRAM_BLOCK):
        stop = min(start + _GRAM_BLOCK, size)
        # Tiles of 2 x 4 products: eight sums and six operands fit in the vector registers.
        for i in range(0, tasks, 2):
            x, y = jacobian[i, start:stop], jacobian[min(i + 1, last), start:stop]
            for j in range(0, i + 1, 4):
                r0 = jacobian[j, start:stop]
                r1 = jacobian[min(j + 1, last), start:stop]
                r2 = jacobian[min(j + 2, last), start:stop]
                r3 = jacobian[min(j + 3, last), start:stop]
                x0 = x1 = x2 = x3 = y0 = y1 = y2 = y3 = 0.0
                for k in range(stop - start):
                    a, b = np.float64(x[k]), np.float64(y[k])
                    x0, x1, x2, x3 = x0 + a * r0[k], x1 + a * r1[k], x2 + a * r2[k], x3 + a * r3[k]
                    y0, y1, y2, y3 = y0 + b * r0[k], y1 + b * r1[k], y2 + b * r2[k], y3 + b * r3[k]
                for k in range(4):
                    lower[i, j + k] += (x0, x1, x2, x3)[k]
                    lower[i + 1, j + k] += (y0, y1, y2, y3)[k]
    gram = np.empty((tasks, tasks))
    for i in range(tasks):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = lower[i, j]
    return gram


@jit
def weighted_sum(weights: np.ndarray, jacobian: np.ndarray, out: np.ndarray) -> bool:
    """Write weights @ jacobian to `out`, and return whether all of it is finite."""
    tasks, size = jacobian.shape
    last = tasks - 1
    padded = np.zeros(tasks + 3)
    for i in range(tasks):
        padded[i] = weights[i]
    block = np.zeros(_SUM_BLOCK)
    poison = zero = out.dtype.type(0)  # 0 times NaN or inf is NaN
    for start in range(0, size, _SUM_BLOCK):
        stop = min(start + _SUM_BLOCK, size)
        for i in range(0, tasks, 4):
            r0 = jacobian[i, start:stop]
            r1 = jacobian[min(i + 1, last), start:stop]
            r2 = jacobian[min(i + 2, last), start:stop]
            r3 = jacobian[min(i + 3, last), start:stop]
            w0, w1, w2, w3 = padded[i], padded[i + 1], padded[i + 2], padded[i + 3]
            for k in range(stop - start):
                block[k] += w0 * r0[k] + w1 * r1[k] + w2 * r2[k] + w3 * r3[k]
        target = out[start:stop]
        for k in range(stop - start):
            target[k] = block[k]
            block[k] = 0.0
            poison += target[k] * zero
    return poison == 0
