"""The live detector: `detector.py` is its face, and `pipeline.py` calls the steps in turn."""
