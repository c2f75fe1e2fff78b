"""A flag for each field of `Settings`."""

from collections.abc import Callable, Collection, Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import click

from streamhosd.settings import Settings, parse_settings


def settings_flags(
    only: Collection[str] | None = None, defaults: Mapping[str, object] | None = None
) -> Callable[[click.Command], click.Command]:
    """Add the settings, or `only` some, to a command. Goes above `@click.command`.

    The command receives `settings`, a checked dictionary of the flags that were really given, so
    that all else can still come from a preset, a configuration file or a saved model.
    `defaults` are those to show in the help where the command has its own.
    """
    shown = {name: field.default for name, field in Settings.model_fields.items()}
    shown.update(defaults or {})
    flags = [_flag(name, shown[name]) for name in shown if only is None or name in only]
    return lambda command: _CommandWithSettings(command, flags)


class _CommandWithSettings(click.Command):
    def __init__(self, plain: click.Command, flags: list[click.Option]) -> None:
        self._flags = flags
        parameters = [*plain.params, *self._flags]
        super().__init__(
            plain.name,
            plain.context_settings,
            plain.callback,
            parameters,
            plain.help,
            plain.epilog,
        )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        pairs = {flag.opts[0] for flag in self._flags if flag.nargs == 2}
        rest = super().parse_args(ctx, list(_split_pairs(args, pairs)))
        values = {str(flag.name): ctx.params.pop(str(flag.name), None) for flag in self._flags}
        given = {name: value for name, value in values.items() if value is not None}
        parse_settings(given)
        ctx.params["settings"] = given
        return rest

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        own = [parameter for parameter in self.get_params(ctx) if parameter not in self._flags]
        for title, parameters in (("Options", own), ("Settings", self._flags)):
            rows = (parameter.get_help_record(ctx) for parameter in parameters)
            with formatter.section(title):
                formatter.write_dl([row for row in rows if row])


def _split_pairs(words: list[str], pairs: Collection[str]) -> Iterator[str]:
    """Rewrite `--band 1,40` and `--band=1,40` as `--band 1 40`."""
    for previous, word in zip(["", *words], words, strict=False):
        flag, equals, value = word.partition("=")
        if equals and flag in pairs:
            yield from (flag, *value.split(","))
        elif previous in pairs:
            yield from word.split(",")
        else:
            yield word


def _flag(name: str, default: object) -> click.Option:
    field = Settings.model_fields[name]
    spelling = name.replace("_", "-")
    text = f"{field.description}{_default_note(default)}"
    kinds = list(_alternatives(field.annotation))
    if kinds == [bool]:
        return click.Option([f"--{spelling}/--no-{spelling}"], default=None, help=text)
    if get_origin(kinds[0]) is tuple:
        return click.Option([f"--{spelling}"], type=float, nargs=2, metavar="LOW HIGH", help=text)
    metavar = "|".join({int: "N", float: "X"}.get(kind, str(kind)) for kind in kinds)
    return click.Option([f"--{spelling}"], type=_number_or_word, metavar=metavar, help=text)


def _alternatives(annotation: Any) -> Iterator[Any]:
    """The types and literal values that an annotation allows, None aside."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType, Literal):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def _default_note(default: object) -> str:
    if default is None:
        return ""
    if isinstance(default, bool):
        default = "on" if default else "off"
    parts = default if isinstance(default, tuple) else (default,)
    return f"  [default: {' '.join(f'{p:g}' if isinstance(p, float) else str(p) for p in parts)}]"


def _number_or_word(text: str) -> int | float | str:
    """Leaves all judgement to `Settings`, so that a flag and a keyword fail in the same words."""
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text
