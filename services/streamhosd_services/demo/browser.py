"""Opening a page, where there is a screen to open it on."""

import os
import sys
import threading
import webbrowser


def open_in_browser(address: str) -> None:
    """Return at once. Without a screen do nothing, or a text browser would take the terminal."""
    has_screen = sys.platform in ("darwin", "win32")
    if has_screen or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
