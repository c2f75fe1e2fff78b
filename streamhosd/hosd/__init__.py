"""The paper, and only the paper: Kovach and Howard (2019). Start at `estimator.py`."""
