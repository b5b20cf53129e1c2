"""Commands that take the keys of a model file as flags, beside the options in their own signatures."""

from collections.abc import Mapping
from inspect import Parameter, Signature
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bayesrisk.models import FOLDERS
from bayesrisk.workflow.flags import Flag, every_flag, flags_of, likely_kinds
from bayesrisk.workflow.keys import reading_options

# The topics of the options in the signatures. The flags of keys stand under their schemas' topics.
START = "To start with"
PRICE = "What to price"
READING = "Reading the table"
SEGMENTS = "Many segments"
SAMPLING = "Sampling"
OUTPUT = "Output"
_FIRST_TOPICS = (START, "The treaty", PRICE)
_LAST_TOPICS = (READING, SEGMENTS, SAMPLING, "Labels", OUTPUT)

KIND_HELP = f"{', '.join(FOLDERS)}. Default: as the rows suggest. With --help, it lists that kind's flags."
_KEYS_TO_START_WITH = ("threshold", "next_year", "maximum_loss")


def _options(flags: Mapping[str, Flag]) -> list[Any]:
    """The parser's options for these flags. Typer makes options only from a function's signature."""
    annotations = {}
    for name, flag in flags.items():
        spelling = f"{flag.option}/--no-{flag.option[2:]}" if flag.is_switch else flag.option
        annotations[name] = Annotated[flag.parsed_as | None, typer.Option(spelling)]

    def command() -> None: ...

    parameters = [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotations[name]) for name in flags]
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = annotations
    app = typer.Typer(add_completion=False)
    app.command()(command)
    return typer.main.get_command(app).params


def _kind_named(arguments: list[str]) -> str | None:
    """The last --kind, which decides how the other flags are parsed."""
    words = [word for argument in arguments for word in argument.split("=", 1)]
    kinds = [value for option, value in pairwise(words) if option == "--kind"]
    return kinds[-1] if kinds else None


class _WithKeys(TyperCommand):
    """Leaves the flags that were given in the context's `obj`, each with its value. Its help goes by topic."""

    def accepted(self, kind: str | None) -> dict[str, Flag]:
        """The flags that it takes, by their keys."""
        raise NotImplementedError

    def shown(self, kind: str | None) -> dict[str, Flag]:
        """The flags that its help lists."""
        return self.accepted(kind)

    def _not_in_signature(self, flags: Mapping[str, Flag]) -> list[Flag]:
        taken = {option for parameter in self.params for option in parameter.opts}
        return [flag for flag in flags.values() if flag.option not in taken]

    def get_params(self, ctx: Any) -> list[Any]:
        return [*super().get_params(ctx), *ctx.meta.get("key_options", ())]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        kind = ctx.meta["kind"] = _kind_named(args)
        if args[-1:] == ["--help"]:  # the help appears sooner without a parser for every kind's keys
            return super().parse_args(ctx, ["--help"])
        # A key's name may be a Python keyword, as yield is.
        flags = {f"key_{flag.key.name}": flag for flag in self._not_in_signature(self.accepted(kind))}
        ctx.meta["key_options"] = _options(flags)
        rest = super().parse_args(ctx, args)
        values = {flag: ctx.params.pop(name) for name, flag in flags.items()}
        ctx.obj = {flag: value for flag, value in values.items() if value not in (None, (), [])}
        return rest

    def format_options(self, ctx: Any, formatter: Any) -> None:
        topics: dict[str, list[tuple[str, str]]] = {topic: [] for topic in _FIRST_TOPICS + _LAST_TOPICS}
        parameters: list[Any] = super().get_params(ctx)
        for parameter in parameters:
            topics[parameter.rich_help_panel or OUTPUT].append(parameter.get_help_record(ctx))
        for flag in self._not_in_signature(self.shown(ctx.meta["kind"])):
            topic = START if flag.key.name in _KEYS_TO_START_WITH else flag.key.topic
            topics.setdefault(topic, []).append((flag.usage, flag.help))
        of_kinds = [topic for topic in topics if topic not in _FIRST_TOPICS + _LAST_TOPICS]
        for topic in (*_FIRST_TOPICS, *of_kinds, *_LAST_TOPICS):
            if topics[topic]:
                with formatter.section(topic):
                    formatter.write_dl(topics[topic], col_max=26)


class PriceCommand(_WithKeys):
    """Takes every kind's keys. Its help lists those of the kind named, or of the kinds that need no naming."""

    def accepted(self, kind: str | None) -> dict[str, Flag]:
        return every_flag(kind)

    def shown(self, kind: str | None) -> dict[str, Flag]:
        return flags_of(likely_kinds(kind))


class InitCommand(_WithKeys):
    """Takes the keys that it needs to read a table of losses."""

    def accepted(self, kind: str | None) -> dict[str, Flag]:
        wanted = ("loss", "time", *reading_options())
        return {name: flag for name, flag in flags_of(["events"]).items() if name in wanted}
