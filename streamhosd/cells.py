"""Names in the cells of a table."""


def text_cell(name: str) -> str:
    """Keep a name on its line, and keep a spreadsheet from running it as a formula."""
    if not name.isprintable():
        name = "".join(letter if letter.isprintable() else " " for letter in name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
