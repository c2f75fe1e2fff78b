"""Figs. 2, 4, 5 and 6 of Kovach and Howard (2019), redrawn with `decompose` and `align`."""
