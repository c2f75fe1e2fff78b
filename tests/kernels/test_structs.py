"""Python and compiled code see the same memory."""

import gc

import numpy as np
import pytest

from streamhosd.arrays import Cube, Vector
from streamhosd.kernels.compiling import entry
from streamhosd.kernels.structs import Record, Struct, Table, make_table


class Row(Record):
    flag: bool
    count: int
    height: float


class Leaf(Struct):
    values: Vector

    def __init__(self, *values):
        self.values = np.array(values, float)


class Tree(Struct):
    flag: bool
    cube: Cube
    count: int
    rows: Table[Row]
    first: Leaf
    leaves: list[Leaf]
    height: float

    def __init__(self, shape):
        self.cube, self.rows = (
            np.arange(np.prod(shape), dtype=float).reshape(shape),
            make_table(Row, 2),
        )
        self.first, self.leaves = Leaf(1), [Leaf(2, 3), Leaf(4)]


@entry
def visit(tree: Tree) -> float:
    tree.flag, tree.count, tree.height = not tree.flag, tree.count - 1, 2 * tree.height
    tree.rows[1].flag, tree.rows[1].count, tree.rows[1].height = True, tree.cube.shape[2], 0.5
    tree.first.values[0] = tree.cube[1, 2, 3]
    total = 0.0
    for leaf in tree.leaves:
        total += leaf.values[-1]
    return total


@pytest.mark.parametrize("shape", [(2, 3, 4), (5, 4, 7)])
def test_a_kernel_reads_and_writes_each_kind_of_field(shape):
    tree = Tree(shape)
    assert (tree.flag, tree.count, tree.height) == (False, 0, 0.0)
    tree.count, tree.height = -(2**40), 1.25
    gc.collect()  # The tree alone holds its parts.
    assert visit(tree) == 7
    assert (tree.flag, tree.count, tree.height) == (True, -(2**40) - 1, 2.5)
    assert [type(each) for each in (tree.flag, tree.count, tree.height)] == [bool, int, float]
    assert tree.rows.tolist() == [(False, 0, 0.0), (True, shape[2], 0.5)]
    assert tree.first.values[0] == tree.cube[1, 2, 3]
    visit(tree)
    assert tree.flag is False


def test_a_part_that_python_replaces_is_the_one_that_kernels_see():
    tree, other = Tree((2, 3, 4)), Tree((2, 3, 4))
    tree.leaves[0].values = np.array([0.0, 0.0, 10.0])
    assert (visit(tree), visit(other)) == (14, 7)


@pytest.mark.parametrize(
    "values",
    [np.zeros(4, np.float32), np.zeros((2, 2)), np.zeros(8)[::2], Leaf(1)],
    ids=["type", "axes", "strides", "struct"],
)
def test_what_a_kernel_would_misread_is_refused(values):
    leaf = Leaf(5)
    with pytest.raises(TypeError, match="values must be"):
        leaf.values = values
    assert leaf.values.tolist() == [5]


def test_a_field_that_numpy_would_hide_is_refused():
    with pytest.raises(TypeError, match="base"):
        type("Row", (Record,), {"__annotations__": {"base": float}})
