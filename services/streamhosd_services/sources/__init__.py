"""Where live samples come from, and how their stamps become one trustworthy time."""

from streamhosd.sockets import Sockets, split_endpoint
from streamhosd_services.sources.base import Source
from streamhosd_services.sources.lsl import LslSource, parse_input_query
from streamhosd_services.sources.zeromq import PullSource, SubSource


def check_source(text: str) -> str:
    """Return `text` if it spells a source."""
    scheme, _, address = text.partition(":")
    if scheme == "lsl":
        parse_input_query(address)
    elif scheme in ("zmq-sub", "zmq-pull"):
        split_endpoint(address)
    else:
        raise ValueError(
            f"{text!r} is not a source such as lsl:name=ECG, zmq-sub:tcp://HOST:PORT "
            "or zmq-pull:tcp://127.0.0.1:5557"
        )
    return text


def open_source(text: str, sockets: Sockets) -> Source:
    """Start listening to the source that `text` spells."""
    scheme, _, address = check_source(text).partition(":")
    if scheme == "lsl":
        return LslSource(address)
    return (PullSource if scheme == "zmq-pull" else SubSource)(address, sockets)
