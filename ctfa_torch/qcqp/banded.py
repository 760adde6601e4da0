"""Positive definite block-tridiagonal systems, by cyclic reduction.

This is a Cholesky factorisation that eliminates every second block at once. The work is linear in the
number of blocks K, and the number of tensor operations grows as log K.
"""

from torch import Tensor


class BlockCholesky:
    """Factors B matrices, from their diagonal blocks (m, m, K, B) and those above, (m, m, K − 1, B).

    `diagonal` is overwritten. A matrix that is not positive definite gets NaN solutions.
    """

    def __init__(self, diagonal: Tensor, upper: Tensor) -> None:
        size, _, count, links = diagonal.shape
        self.size = size
        self.levels: list[list[tuple[Tensor, Tensor]]] = []
        while count:
            kept, gone = count // 2, (count + 1) // 2
            # The rows of the even blocks: on themselves, on the block before, and on the block after.
            rows = diagonal.new_empty(size, 3 * size, gone, links)
            own, before, after = rows.split(size, 1)
            own.copy_(diagonal[:, :, ::2])
            before[:, :, 0], before[:, :, 1:] = 0, upper[:, :, 1::2].transpose(0, 1)
            after[:, :, kept:], after[:, :, :kept] = 0, upper[:, :, ::2]
            pivots = []
            for j, row in enumerate(rows):
                scale, rest = row[j].rsqrt(), row[j + 1 :]
                rest *= scale
                if j + 1 < size:
                    rows[j + 1 :, j + 1 :].addcmul_(rest[: size - j - 1, None], rest, value=-1)
                pivots.append((scale, rest))
            self.levels.append(pivots)
            diagonal, count = diagonal[:, :, 1::2], kept
            if kept:
                _subtract_products(diagonal, after[:, :, :kept], after[:, :, :kept])
                _subtract_products(diagonal[:, :, : gone - 1], before[:, :, 1:], before[:, :, 1:])
                upper = diagonal.new_zeros(size, size, kept - 1, links)
                _subtract_products(upper, before[:, :, 1:kept], after[:, :, 1:kept])

    def solve_(self, right: Tensor) -> Tensor:
        """Overwrite right-hand sides (m, K, B) with the solutions."""
        size, stack, part = self.size, [], right
        for pivots in self.levels:
            even, odd = part[:, ::2], part[:, 1::2]
            work = right.new_zeros(3 * size, *even.shape[1:])
            own, before, after = work.split(size)
            own.copy_(even)
            for j, (scale, rest) in enumerate(pivots):
                work[j + 1 :].addcmul_(rest, work[j].mul_(scale), value=-1)
            before, after = before[:, 1:], after[:, : odd.shape[1]]
            early = odd[:, : before.shape[1]]
            odd += after
            early += before
            stack.append((pivots, work, own, before, after, even, odd, early))
            part = odd
        for pivots, work, own, before, after, even, odd, early in reversed(stack):
            before.copy_(early)
            after.copy_(odd)
            for j, (scale, rest) in reversed(list(enumerate(pivots))):
                work[j].sub_((rest * work[j + 1 :]).sum(0)).mul_(scale)
            even.copy_(own)
        return right


def _subtract_products(total: Tensor, left: Tensor, right: Tensor) -> None:
    """total −= leftᵀ·right, for blocks (m, m, K, B)."""
    for column, row in zip(left.unsqueeze(2), right, strict=True):
        total.addcmul_(column, row, value=-1)
