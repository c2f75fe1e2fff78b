"""What a Unix shell does to a command line, and the shells of Windows leave to the program."""

import glob
import os
import re
from collections.abc import Iterable, Iterator


def expand(words: Iterable[str]) -> Iterator[str]:
    """Expand `~`, `*`, `?` and `**`. A pattern that fits no file stays, as an endpoint must.

    click's own expansion is unsorted, and takes the brackets and `$` of a name for syntax.
    """
    for word in words:
        if re.match(r"~[/\\]", word):
            word = os.path.expanduser("~") + word[1:]  # noqa: PTH111 - A final slash must stay.
        if re.search(r"[*?]", word):
            pattern = word.replace("[", "[[]")
            yield from sorted(glob.glob(pattern, recursive=True)) or [word]  # noqa: PTH207
        else:
            yield word
