"""Tests for which a block of sets costs less than its sets one by one."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

from .._set_models._base import Subset
from .._utils._lanes import LANES
from ..exceptions import UntestableSetError
from ._base import Outcome, SetTest

# A block holds a few arrays with a value for each set and row.
_BLOCK_VALUES = 2**17
_MAX_BLOCK = 64


class BlockTest(SetTest):
    @abstractmethod
    def test_block(self, subsets: Sequence[Subset]) -> list[Outcome]:
        """`test` for each set, or UntestableSetError if any of them fails.

        Not even the rounding of an outcome may depend on the other sets, because blocks follow
        the search, the workers and the clock.
        """


def block_size(n_rows: int) -> int:
    size = min(_BLOCK_VALUES // n_rows, _MAX_BLOCK)
    return max(size - size % LANES, LANES) if size else 1


def outcomes_in_blocks(
    test: SetTest, subsets: Sequence[Subset], size: int
) -> Iterator[Outcome | str]:
    """The outcome of each set, or the reason why it has none."""
    size = size if isinstance(test, BlockTest) else 1
    for first in range(0, len(subsets), size):
        block = subsets[first : first + size]
        try:
            found = test.test_block(block) if isinstance(test, BlockTest) else [test.test(*block)]
        except UntestableSetError as error:
            yield from [str(error)] if len(block) == 1 else outcomes_in_blocks(test, block, 1)
        else:
            yield from found
