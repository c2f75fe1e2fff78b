"""The one definition of the settings, behind keywords, flags and the TOML file."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

LONGEST_TIME = 86_400.0

Seconds = Annotated[float, Field(gt=0, le=LONGEST_TIME)]
Share = Annotated[float, Field(gt=0, le=1)]
Hertz = Annotated[float, Field(ge=0)]
Preset = Literal["ecg", "fetal-ecg", "ppg", "eeg-blink", "spikes", "auto"]
Normalization = Literal["magnitude", "bicoherence", "gaussian"]

PRESETS: Mapping[str, Mapping[str, Any]] = {
    "ecg": {"components": 3},
    "fetal-ecg": {
        "band": (3.0, 80.0),
        "window": 0.6,
        "merge": False,
        "components": 2,
        "max_delay": 1.0,
    },
    "ppg": {"band": (0.5, 10.0), "window": 2.0, "refractory": 0.3, "max_delay": 0.8},
    "eeg-blink": {
        "band": (0.5, 12.0),
        "window": 1.2,
        "refractory": 0.15,
        "max_delay": 0.6,
        "pause": None,
    },
    "spikes": {
        "band": (300.0, 5000.0),
        "window": 0.005,
        "refractory": 0.001,
        "memory": 10.0,
        "components": 3,
        "max_delay": 0.02,
        "pause": None,
    },
    "auto": {"components": 3},
}

_SCALE = ("band", "window", "refractory", "max_delay")
_AUTOMATIC = (*_SCALE, "memory", "pause", "rhythm")
"""What the preset `auto` chooses. If all of the scale is given, it has nothing to wait for."""

LIVE_SETTINGS = (
    *("memory", "spectrum_rate", "filter_rate", "noise_memory"),
    *("gate", "threshold", "thresholding", "refractory", "pause"),
)
"""The settings that can change in mid-stream."""


class Settings(BaseModel):
    """How a detector listens. Times are seconds, frequencies hertz."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    preset: Preset | None = Field(
        None, description="Starting values for the other settings; auto finds the time scale."
    )
    window: Seconds = Field(1.0, description="Record length.")
    band: tuple[Hertz, Hertz] = Field((0.5, 40.0), description="Lowest and highest frequency used.")
    order: Literal[3, 4] = Field(3, description="3 for the bispectrum, 4 for the trispectrum.")
    components: int = Field(1, ge=1, le=16, description="Most waveforms that are learned.")
    normalization: Normalization = Field("magnitude", description="Weighting of the spectrum.")
    spectra: Literal["auto", "cross"] = Field(
        "auto", description="With several channels: auto-spectra alone, or cross-spectra too."
    )
    memory: Seconds = Field(120.0, description="Time constant of learning.")
    spectrum_rate: Share | None = Field(
        None, description="Learning rate of the spectra per record (lambda); overrides memory."
    )
    filter_rate: Share | None = Field(
        None, description="Learning rate of the filter per record (alpha); overrides memory."
    )
    gate: bool = Field(True, description="Learn only from records that hold a detection.")
    threshold: Literal["adaptive", "cumulant"] | Annotated[float, Field(gt=0)] = Field(
        "adaptive", description="adaptive, cumulant, or a fixed score."
    )
    thresholding: Literal["hard", "soft"] = Field(
        "hard", description="Whether reconstruction fades in around the threshold."
    )
    detection_filter: Literal["matched", "delay"] = Field(
        "matched", description="The waveform matched to recent noise, or the paper's filter G."
    )
    noise_memory: float = Field(
        8.0, ge=1, description="Time constant of the noise model, in windows."
    )
    rhythm: bool = Field(True, description="Let the intervals seen so far weigh doubtful peaks.")
    refractory: Seconds = Field(0.2, description="Shortest time between two events.")
    merge: bool = Field(True, description="Waveforms that take turns are one source.")
    max_delay: Seconds = Field(0.35, description="Longest wait between a feature and its event.")
    pause: Seconds | None = Field(
        3.0, description="Longest time without an event that is no pause; 0 or off for no limit."
    )

    @property
    def undecided(self) -> tuple[str, ...]:
        """The settings that the preset `auto` has yet to choose. Till then they show defaults."""
        if self.preset != "auto" or self.model_fields_set.issuperset(_SCALE):
            return ()
        return tuple(name for name in _AUTOMATIC if name not in self.model_fields_set)

    def as_flags(self) -> str:
        """Return the flags that give these settings, with what `auto` has chosen spelled out.

        >>> Settings(preset="ppg", window=3, rhythm=False).as_flags()
        '--preset ppg --window 3 --no-rhythm'
        """
        values, implied = self.model_dump(), parse_settings({"preset": self.preset}).model_dump()
        if self.preset == "auto" and not self.undecided:
            implied = parse_settings({}).model_dump(exclude=set(_SCALE)) | {"preset": "auto"}
        else:
            implied["preset"] = None
        given = (name for name in values if name not in implied or values[name] != implied[name])
        return " ".join(_as_flag(name, values[name]) for name in given)

    @model_serializer(mode="wrap")
    def _leave_out_undecided(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Or they would count as given when the dump is read again."""
        undecided = self.undecided
        return {name: value for name, value in dump(self).items() if name not in undecided}

    @field_validator("pause", mode="before")
    @classmethod
    def _turn_off(cls, value: Any) -> Any:
        """Flags and TOML have no None."""
        return None if value in ("off", "0", 0) else value

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(values.get("preset"), str):
            return {**PRESETS.get(values["preset"], {}), **values}
        return values

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        low, high = self.band
        if low >= high:
            raise ValueError(f"band must rise from low to high, not from {low:g} to {high:g}")
        return self


def _as_flag(name: str, value: object) -> str:
    spelling = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{spelling}" if value else f"--no-{spelling}"
    parts = value if isinstance(value, tuple) else ("off" if value is None else value,)
    return " ".join([f"--{spelling}", *(str(part).removesuffix(".0") for part in parts)])


def parse_settings(values: Mapping[str, object]) -> Settings:
    """Return the settings, or raise a `ValueError` whose one line names each mistake."""
    try:
        return Settings.model_validate(dict(values))
    except ValidationError as error:
        # A value that fits no branch of a union fails once per branch.
        causes: dict[str, list[str]] = {}
        for problem in error.errors():
            name = str(problem["loc"][0]) if problem["loc"] else ""
            causes.setdefault(name, []).append(problem["msg"].removeprefix("Value error, "))
        lines = (_explain(name, values.get(name), found) for name, found in causes.items())
        raise ValueError("; ".join(lines)) from None


def _explain(name: str, value: object, causes: list[str]) -> str:
    if not name:
        return causes[0]
    if name not in Settings.model_fields:
        close = get_close_matches(name, Settings.model_fields, n=1)
        return f"unknown setting {name!r}" + (f", did you mean {close[0]!r}?" if close else "")
    return f"{name}={value!r}: " + ", or ".join(cause[0].lower() + cause[1:] for cause in causes)
