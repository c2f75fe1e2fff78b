"""What a detector learns, and the file that holds it. Start at `model.py`."""
