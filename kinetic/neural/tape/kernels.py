"""The compiled loops that replay a `Program` on tiles of points."""

from typing import Any

import numpy as np

from kinetic._support.compiling import cached_kernel
from kinetic.neural.tape.functions import exp, sin, tanh
from kinetic.neural.tape.graph import Op
from kinetic.neural.tape.program import UNUSED, Program

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_kernel = cached_kernel(fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")
f32 = np.float32


@_kernel
def _matrix(flat: np.ndarray, start: int, rows: int, columns: int) -> np.ndarray:
    return flat[start : start + rows * columns].reshape(rows, columns)


@_kernel
def _activate(hidden: np.ndarray) -> None:
    """tanh of the values in the first row, and the chain rule on the slopes in the others."""
    for i in range(hidden.shape[1]):
        hidden[0, i] = tanh(hidden[0, i])
    for part in range(1, len(hidden)):
        for i in range(hidden.shape[1]):
            hidden[part, i] *= f32(1) - hidden[0, i] * hidden[0, i]


@_kernel
def _deactivate(adjoint: np.ndarray, hidden: np.ndarray) -> None:
    """The way back through `_activate`, which gave `hidden`."""
    for i in range(hidden.shape[1]):
        adjoint[0, i] *= f32(1) - hidden[0, i] * hidden[0, i]
    for part in range(1, len(hidden)):
        for i in range(hidden.shape[1]):
            adjoint[0, i] -= f32(2) * hidden[0, i] * hidden[part, i] * adjoint[part, i]
            adjoint[part, i] *= f32(1) - hidden[0, i] * hidden[0, i]


@_kernel
def _gather(
    block: np.ndarray, registers: np.ndarray, links: np.ndarray, factors: np.ndarray
) -> None:
    """Into a matrix with a row for each part and point."""
    points, width = registers.shape[1], block.shape[1]
    for link in range(len(links)):
        first, column, source = link // width * points, link % width, links[link]
        for i in range(points):
            block[np.uint64(first + i), np.uint64(column)] = (
                factors[link] * registers[np.uint64(source), i]
            )


@_kernel
def _scatter(block: np.ndarray, registers: np.ndarray, links: np.ndarray) -> None:
    points, width = registers.shape[1], block.shape[1]
    for link in range(len(links)):
        first, column, target = link // width * points, link % width, links[link]
        if target != UNUSED:
            for i in range(points):
                registers[np.uint64(target), i] = block[np.uint64(first + i), np.uint64(column)]


@_kernel
def _forward(
    layers: np.ndarray, parts: int, points: int, weights: np.ndarray, kept: np.ndarray, last: Any
) -> np.ndarray:
    """From the inputs in `kept`, to the outputs in `last`."""
    rows = parts * points
    hidden = _matrix(kept, layers[0, 3] * points, rows, layers[0, 1])
    for index in range(len(layers)):
        start, inputs, outputs, _ = layers[index]
        inner = index + 1 < len(layers)
        layer = _matrix(weights, start, inputs + 1, outputs)
        z = _matrix(kept if inner else last, inner and layers[index + 1, 3] * points, rows, outputs)
        np.dot(hidden, layer[:inputs], z)
        for i in range(points):
            for j in range(outputs):
                z[i, j] += layer[np.uint64(inputs), j]
        if inner:
            _activate(z.reshape(parts, -1))
        hidden = z
    return hidden


@_kernel
def _backward(
    layers: np.ndarray,
    parts: int,
    points: int,
    weights: np.ndarray,
    kept: np.ndarray,
    scratch: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """From the outputs' gradients in `scratch[0]`, to the inputs'. It adds to `gradient`."""
    rows = parts * points
    adjoint = _matrix(scratch[0], 0, rows, layers[-1, 2])
    for back in range(len(layers)):
        start, inputs, outputs, place = layers[-1 - back]
        hidden = _matrix(kept, place * points, rows, inputs)
        change = _matrix(scratch[2], 0, inputs, outputs)
        np.dot(hidden.T, adjoint, change)
        total, bias = gradient[start:], gradient[start + change.size :]
        for i in range(change.size):
            total[i] += scratch[2, i]
        for i in range(points):
            for j in range(outputs):
                bias[j] += adjoint[i, j]
        layer, turned = _matrix(weights, start, inputs, outputs), change.reshape(outputs, inputs)
        for i in range(inputs):  # BLAS is faster without a transposed right factor
            for j in range(outputs):
                turned[j, i] = layer[i, j]
        below = _matrix(scratch[(back + 1) % 2], 0, rows, inputs)
        np.dot(adjoint, turned, below)
        if back + 1 < len(layers):
            _deactivate(below.reshape(parts, -1), hidden.reshape(parts, -1))
        adjoint = below
    return adjoint


@_kernel
def _block(
    program: Program,
    line: int,
    registers: np.ndarray,
    weights: np.ndarray,
    kept: np.ndarray,
    scratch: np.ndarray,
    gradient: np.ndarray,
) -> None:
    op, detail, first, operands, results = program.code[line].astype(np.int64)
    sources, factors = program.links[first : first + operands], program.factors[first:]
    targets = program.links[first + operands : first + operands + results]
    points = registers.shape[1]
    if op == Op.MATRIX:
        given = _matrix(scratch[0].view(registers.dtype), 0, operands, points)
        product = _matrix(scratch[1].view(registers.dtype), 0, results, points)
        for link in range(operands):
            for i in range(points):
                given[link, i] = factors[link] * registers[np.uint64(sources[link]), i]
        np.dot(_matrix(program.tables, detail, results, operands), given, product)
        for link in range(results):
            if targets[link] != UNUSED:
                for i in range(points):
                    registers[np.uint64(targets[link]), i] = product[link, i]
        return
    start, count, parts = program.perceptrons[detail]
    layers, shape = program.layers[start : start + count], (parts * points, operands // parts)
    if op == Op.FORWARD:
        _gather(_matrix(kept, layers[0, 3] * points, *shape), registers, sources, factors)
        block = _forward(layers, parts, points, weights, kept, scratch[0])
    else:
        _gather(_matrix(scratch[0], 0, *shape), registers, sources, factors)
        block = _backward(layers, parts, points, weights, kept, scratch, gradient)
    _scatter(block, registers, targets)


@_kernel
def _rows(
    program: Program,
    line: int,
    r: np.ndarray,
    tile: np.ndarray,
    weights: np.ndarray,
    results: np.ndarray,
    gradient: np.ndarray,
) -> int:
    """Run up to the next block, on the registers r, and return its line."""
    code, numbers, tables, points = program.code, program.numbers, program.tables, r.shape[1]
    while line < len(code) and code[line, 0] < Op.MATRIX:
        op, d, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4]
        p, q = numbers[line, 0], numbers[line, 1]
        line += 1
        if op == Op.FUSED:
            for i in range(points):
                r[d, i] = p * r[a, i] * r[b, i] + q * r[c, i]
        elif op == Op.LINEAR:
            for i in range(points):
                r[d, i] = p * r[a, i] + q * r[b, i]
        elif op == Op.PRODUCT:
            for i in range(points):
                r[d, i] = r[a, i] * r[b, i]
        elif op == Op.AFFINE:
            for i in range(points):
                r[d, i] = p * r[a, i] + q
        elif op == Op.INPUT:
            for i in range(points):
                r[d, i] = tile[a, i]
        elif op == Op.QUOTIENT:
            for i in range(points):
                r[d, i] = r[a, i] / r[b, i]
        elif op == Op.EXP:
            for i in range(points):
                r[d, i] = exp(p * r[a, i])
        elif op == Op.SELECT:
            for i in range(points):
                above, otherwise = p * r[b, i], q * r[c, i]
                r[d, i] = above if r[a, i] > 0 else otherwise
        elif op == Op.LOG:
            for i in range(points):
                r[d, i] = np.log(p * r[a, i])
        elif op == Op.SQRT:
            for i in range(points):
                r[d, i] = np.sqrt(p * r[a, i])
        elif op == Op.TANH:
            for i in range(points):
                r[d, i] = tanh(p * r[a, i])
        elif op == Op.SIN:
            for i in range(points):
                r[d, i] = sin(p * r[a, i])
        elif op == Op.ATAN:
            for i in range(points):
                r[d, i] = np.arctan(p * r[a, i])
        elif op == Op.FLOOR:
            for i in range(points):
                r[d, i] = np.floor(p * r[a, i])
        elif op == Op.LOOKUP:
            for i in range(points):  # an index that is not finite stays inside the table too
                r[d, i] = tables[b + np.uint32(min(p * r[a, i], c - 1) if r[a, i] * p > 0 else 0)]
        elif op == Op.SEARCH:
            for i in range(points):
                r[d, i] = np.searchsorted(tables[b : b + c], p * r[a, i])
        elif op == Op.OUTPUT:
            for i in range(points):
                results[d, i] = p * r[a, i]
        elif op == Op.ACCUMULATE:
            total = f32(0)
            for i in range(points):
                total += r[a, i]
            gradient[d] += p * total
        else:
            fill = weights[a] if op == Op.WEIGHT else p
            for i in range(points):
                r[d, i] = fill
    return line


@_kernel
def replay(
    program: Program,
    tiles: np.ndarray,
    weights: np.ndarray,
    results: np.ndarray,
    gradients: np.ndarray,
    registers: np.ndarray,
    kept: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """`tiles` and `results` are (groups, tiles, rows, points). Each group has its gradient."""
    for group in range(len(tiles)):
        gradient = gradients[group]
        gradient[:] = 0
        for index in range(tiles.shape[1]):
            line, tile, found = np.int64(0), tiles[group, index], results[group, index]
            while line < len(program.code):
                line = _rows(program, line, registers, tile, weights, found, gradient)
                if line < len(program.code):
                    _block(program, line, registers, weights, kept, scratch, gradient)
                    line += 1
