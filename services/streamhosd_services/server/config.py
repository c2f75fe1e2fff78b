"""What a service is to do, from flags, a TOML file or a dictionary."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    TypeAdapter,
    ValidationError,
)

from streamhosd import wire
from streamhosd.settings import Seconds, Settings, parse_settings
from streamhosd.sockets import split_endpoint
from streamhosd_services.server.toml_text import line_of, parse_toml, read_text
from streamhosd_services.sources import check_source

_STREAM_KEYS = (
    "channels",
    "each_channel",
    "clean",
    "remove",
    "clean_delay",
    *Settings.model_fields,
)
_PATH_KEYS = ("state", "event_log", "key", "server_key", "allow")
_ANY_INPUT = "lsl:name=any"  # For the lines above the real ones.


def _check_endpoint(endpoint: str) -> str:
    split_endpoint(endpoint)
    return endpoint


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | Path) else value


def _host_and_port(value: object) -> tuple[str, int]:
    host, _, port = str(value).rpartition(":")
    if not (port.isdecimal() and int(port) < 2**16):
        raise ValueError(f"{value!r} is not a PORT or HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


def _bytes(value: object) -> int:
    with suppress(ValueError, OverflowError):
        if (size := TypeAdapter(ByteSize).validate_python(value)) >= 100_000:
            return int(size)
    raise ValueError(f"{value!r} is not a size of 100kB or more, such as 500MB or 2GiB")


Endpoint = Annotated[str, AfterValidator(_check_endpoint)]
SourceText = Annotated[str, AfterValidator(check_source)]


class StreamOptions(NamedTuple):
    """How one stream is listened to."""

    settings: Settings
    channels: list[str | int] | None
    each_channel: bool
    clean: bool
    remove: list[int] | None
    clean_delay: float | None


class Config(BaseModel):
    """The keys of the TOML file. docs/operation.md describes each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    inputs: Annotated[list[SourceText], BeforeValidator(_as_list)]
    publish: Endpoint = wire.DEFAULT_ENDPOINT
    control: Endpoint | None = None
    metrics: Annotated[tuple[str, int], BeforeValidator(_host_and_port)] | None = None
    state: Path | None = None
    checkpoint_every: Seconds = 30.0
    event_log: Path | None = None
    event_log_size: Annotated[int, BeforeValidator(_bytes)] | None = None
    lsl_out: StrictBool = False
    lsl_local: StrictBool = False
    key: Path | None = None
    server_key: Path | None = None
    allow: Annotated[list[Path], BeforeValidator(_as_list)] = []
    insecure: StrictBool = False
    workers: Annotated[StrictInt, Field(ge=1, le=60)] = 1
    threads: Annotated[StrictInt, Field(ge=1, le=1024)] | None = None
    max_streams: Annotated[StrictInt, Field(ge=1)] = 2048
    retire_after: Annotated[float, Field(gt=0)] = 600.0
    defaults: dict[str, Any] = {}
    streams: dict[str, dict[str, Any]] = {}

    def options_for(self, stream: str) -> StreamOptions:
        """The defaults, under the table of that name or else the first whose pattern fits."""
        fitting = (table for key, table in self.streams.items() if fnmatchcase(stream, key))
        table = self.streams[stream] if stream in self.streams else next(fitting, {})
        return _stream_options(self.defaults | table)


def parse_config(values: Mapping[str, Any]) -> Config:
    """Return the configuration, or raise a `ValueError` whose one line names the mistake."""
    for key in values:
        if key in _STREAM_KEYS:
            raise ValueError(f"{key!r} belongs under [defaults] or [streams.NAME]")
    _check_keys(values, Config.model_fields)
    if not values.get("inputs"):
        raise ValueError("no input: give --input SOURCE, or inputs = [...] in the configuration")
    try:
        config = Config.model_validate(dict(values))
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(part for part in problem["loc"] if isinstance(part, str))
        raise ValueError(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None
    if config.event_log_size and not config.event_log:
        raise ValueError("event_log_size needs an event_log")
    for source in config.inputs:
        if config.inputs.count(source) > 1 and not source.endswith("*"):
            raise ValueError(f"the input {source} is given twice")
    tables = [(f"streams.{name}", table) for name, table in config.streams.items()]
    for title, table in [("defaults", config.defaults), *tables]:
        try:
            _stream_options(config.defaults | table)
        except ValueError as error:
            raise ValueError(f"[{title}] {error}") from None
    given = [config.defaults, *config.streams.values()]
    for key in ("remove", "clean_delay"):
        if any(key in table for table in given) and not any("clean" in table for table in given):
            raise ValueError(f"{key} needs clean (--clean)")
    return config


def parse_remove(value: object) -> list[int] | None:
    """Return the components in a list, a number or a text such as `0,2` or `none`; None for all."""
    if value is None or value == "all":
        return None
    listed: Any = value if isinstance(value, list | tuple) else [value]
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(value, str):
            return [] if value in ("none", "") else [int(each) for each in value.split(",")]
        if all(type(each) in (int, float) and each == int(each) for each in listed):
            return [int(each) for each in listed]
    raise ValueError(f"remove must be components such as 0,2, or all, or none, not {value!r}")


def load_config(path: Path | str, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a TOML file, whose relative paths start at its own folder. `overrides` win over it."""
    path, overrides = Path(path), overrides or {}
    try:
        text = read_text(path)
        values = parse_toml(text)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    try:
        return _layered(path, values, overrides)
    except ValueError as error:
        mistake = str(error)

    def has_the_mistake(first_values: dict[str, Any]) -> bool:
        try:
            _layered(path, {"inputs": _ANY_INPUT} | first_values, overrides)
        except ValueError as error:
            return str(error) == mistake
        return False

    line = line_of(text, has_the_mistake) if has_the_mistake(values) else 0
    raise ValueError(f"{path}: line {line}: {mistake}" if line else f"{path}: {mistake}")


def _layered(path: Path, values: Mapping[str, Any], overrides: Mapping[str, Any]) -> Config:
    merged = {
        key: _beside(path, each) if key in _PATH_KEYS else each for key, each in values.items()
    }
    if not isinstance(defaults := values.get("defaults", {}), dict):
        raise ValueError("defaults must be a table: [defaults]")
    return parse_config(
        {**merged, **overrides, "defaults": defaults | overrides.get("defaults", {})}
    )


def _beside(file: Path, value: object) -> object:
    if isinstance(value, list):
        return [_beside(file, each) for each in value]
    if value == "":
        raise ValueError("a path is empty; leave its key out instead")
    if not isinstance(value, str):
        return value
    if min(value) < " ":  # Such as the line feed in "C:\new".
        raise ValueError(f"the path {value!r} has a control character; use 'single quotes' or /")
    try:
        return file.parent / Path(value).expanduser()
    except RuntimeError:
        raise ValueError(f"the home folder in {value!r} is not known") from None


def _check_keys(values: Mapping[str, Any], known: Collection[str]) -> None:
    for key in values:
        if key in known:
            continue
        if key in Config.model_fields:
            raise ValueError(f"{key!r} belongs at the top of the file, above the first table")
        close = get_close_matches(key.lower(), known, n=1)
        raise ValueError(
            f"unknown key {key!r}" + (f", did you mean {close[0]!r}?" if close else "")
        )


def _stream_options(table: Mapping[str, Any]) -> StreamOptions:
    _check_keys(table, _STREAM_KEYS)
    settings = dict(table)
    channels, each_channel = settings.pop("channels", None), settings.pop("each_channel", False)
    if isinstance(channels, str):
        channels = [name.strip() for name in channels.split(",")]
    is_list = isinstance(channels, list) and all(type(name) in (str, int) for name in channels)
    if channels is not None and not (is_list and channels):
        raise ValueError(f"channels must be a list of labels or indices, not {channels!r}")
    clean, delay = settings.pop("clean", False), settings.pop("clean_delay", None)
    for key, value in (("each_channel", each_channel), ("clean", clean)):
        if not isinstance(value, bool):
            raise ValueError(f"{key} must be true or false, not {value!r}")
    if delay is not None and not (type(delay) in (int, float) and 0 <= delay <= 86_400):
        raise ValueError(f"clean_delay must be a number of seconds from 0, not {delay!r}")
    remove, parsed = parse_remove(settings.pop("remove", None)), parse_settings(settings)
    if clean and not all(0 <= each < parsed.components for each in remove or ()):
        raise ValueError(
            f"remove must list components from 0 to {parsed.components - 1}, not {remove}; "
            "the setting components allows more"
        )
    return StreamOptions(parsed, channels, each_channel, clean, remove, delay)
