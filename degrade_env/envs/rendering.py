"""A system's state as text or as a picture: one bar of wear for each slot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats

_BAR_CHARACTERS = 30
_WIDTH, _HEIGHT, _MARGIN, _TOP, _BOTTOM = 480, 320, 24, 64, 276
_MOST_LABELS = 8
_INK, _TRACK, _WEAR, _ALARM = "#222222", "#e8ecf0", "#0072b2", "#d55e00"
_DONE = {Action.NOTHING: "waited", Action.REALLOCATE: "reallocated", Action.REPLACE: "replaced"}


class Scene(NamedTuple):
    system: System
    wear: Floats
    steps: int
    action: Action
    failed: bool

    @property
    def caption(self) -> str:
        if self.steps == 0:
            return "step 0: new"
        return f"step {self.steps}: {_DONE[self.action]}" + ", FAILED and renewed" * self.failed

    @property
    def bars(self) -> list[tuple[str, float, float]]:
        """Each slot's name, its wear, and that as a share of the failure level."""
        shares = (self.wear / self.system.failure_level).clip(0, 1)
        return list(zip(self.system.slot_names, self.wear, shares, strict=True))


def as_text(scene: Scene) -> str:
    width = max(map(len, scene.system.slot_names))
    lines = [scene.caption]
    for name, wear, share in scene.bars:
        bar = ("#" * round(share * _BAR_CHARACTERS)).ljust(_BAR_CHARACTERS, ".")
        lines.append(f"{name:<{width}} |{bar}| {wear:.4g} of {scene.system.failure_level:g}")
    return "\n".join(lines) + "\n"


def as_image(scene: Scene) -> NDArray[np.uint8]:
    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(14)
    draw.text((_MARGIN, 14), scene.caption, _ALARM if scene.failed else _INK, font)
    pitch = (_WIDTH - 2 * _MARGIN) / scene.system.size
    for slot, (name, wear, share) in enumerate(scene.bars):
        centre = _MARGIN + (slot + 0.5) * pitch
        left, right = centre - 0.35 * pitch, centre + 0.35 * pitch
        draw.rectangle((left, _TOP, right, _BOTTOM), _TRACK)
        draw.rectangle((left, _BOTTOM - share * (_BOTTOM - _TOP), right, _BOTTOM), _WEAR)
        if scene.system.size <= _MOST_LABELS:
            draw.text((centre, _BOTTOM + 12), name[: int(pitch / 7)], _INK, font, "mm")
            draw.text((centre, _BOTTOM + 30), f"{wear:.3g}", _INK, font, "mm")
    draw.line((_MARGIN, _TOP, _WIDTH - _MARGIN, _TOP), _ALARM, 2)
    label = f"fails at {scene.system.failure_level:g}"
    draw.text((_WIDTH - _MARGIN, _TOP - 4), label, _ALARM, font, "rb")
    return np.array(image)
