"""A named set of faces, and what it does with the radiation that arrives."""

from dataclasses import dataclass, replace
from typing import Self

from raytrace_vf.errors import InputError

SHARES = ("emissivity", "specular", "transmissivity")
SOLAR_SHARES = ("solar_absorptivity", "solar_specular", "solar_transmissivity")
SHARE_ROUNDING = 1e-9


@dataclass(frozen=True)
class Surface:
    """A surface's name and its radiative properties, in the infrared and in sunlight.

    One that is ``shadow_only`` blocks rays and has no row or column. A solar share that is not
    given is the infrared one.
    """

    name: str
    emissivity: float | None = None
    shadow_only: bool = False
    node_number: int | None = None  # in a network solver's model
    specular: float = 0.0
    transmissivity: float = 0.0
    solar_absorptivity: float | None = None
    solar_specular: float | None = None
    solar_transmissivity: float | None = None

    def __post_init__(self) -> None:
        if not self.is_diffuse:
            self._require_one_at_most(SHARES, "Lower one of them")
        if any(getattr(self, key) is not None for key in SOLAR_SHARES):
            self._require_one_at_most(
                self._solar_keys(), "Lower one, or give sunlight its own with the solar_ keys"
            )

    @property
    def is_diffuse(self) -> bool:
        """Whether the surface is diffuse and opaque: neither a mirror nor a pane."""
        return not (self.specular or self.transmissivity)

    @property
    def diffuse_share(self) -> float:
        """The share of arriving radiation that is absorbed or reflected diffusely."""
        share = 1 - self.specular - self.transmissivity
        return share if share > SHARE_ROUNDING else 0.0

    def why_not_diffuse(self) -> str:
        """A clause for messages, naming the property that makes this a mirror or a pane."""
        key = "specular" if self.specular else "transmissivity"
        return f"'{self.name}' has {key} = {getattr(self, key):g}"

    def in_sunlight(self) -> Self:
        """The surface with its solar shares in place of the infrared ones."""
        if all(getattr(self, key) is None for key in SOLAR_SHARES):
            return self
        shares = (getattr(self, key) for key in self._solar_keys())
        return replace(self, **dict(zip(SHARES, shares, strict=True)))

    def _solar_keys(self) -> tuple[str, ...]:
        pairs = zip(SHARES, SOLAR_SHARES, strict=True)
        return tuple(key if getattr(self, solar) is None else solar for key, solar in pairs)

    def _require_one_at_most(self, keys: tuple[str, ...], mend: str) -> None:
        shares = {key: share for key in keys if (share := getattr(self, key))}
        for key, share in shares.items():
            if not 0 <= share <= 1:
                raise InputError(f"'{self.name}' has {key} {share}. Use a value from 0 to 1.")
        if (total := sum(shares.values())) > 1 + SHARE_ROUNDING:
            terms = " + ".join(f"{key} {share:.10g}" for key, share in shares.items())
            raise InputError(
                f"'{self.name}' has {terms} = {total:.10g}. These are shares of what arrives, and "
                f"cannot add up to more than 1. {mend}."
            )
