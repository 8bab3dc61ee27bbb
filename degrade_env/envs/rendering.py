"""A system's state as text or as a picture: one bar of wear for each slot.

This is what an environment's `render()` returns. A step is an action and then an interval of wear.
Where `system.renews_parts`, parts are renewed singly, and a failed one stays in its slot until an
action renews it. Otherwise they are renewed all together, and a breakdown does that at once.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from degrade_env.model.acting.decision import Decision
from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.system import System
from degrade_env.simulation.engine import Engine
from degrade_env.simulation.tally import STEPS
from degrade_env.support.arrays import Flags, Floats, Integers

_BAR_CHARACTERS = 30
# The picture, in pixels. The bars reach from `_BOTTOM` up to the failure level at `_TOP`.
_WIDTH = 480
_HEIGHT = 320
_MARGIN = 24
_TOP = 64
_BOTTOM = 276
# With more slots than this, their names would overlap.
_MOST_LABELS = 8
_INK = "#222222"
_EMPTY_BAR = "#e8ecf0"
# This and the states' colours are from Okabe and Ito's palette, which suits colour-blind eyes.
_ALARM = "#d55e00"
_COLOURS = {"": "#0072b2", "renewed": "#009e73", "moved": "#e69f00", "failed": _ALARM}


class Bar(NamedTuple):
    """What is drawn for one slot.

    Attributes:
        name: the slot's.
        wear: the true wear.
        reading: what an agent sees: a gauge's reading, or under paid inspection a filter's
            estimate. It is None where the agent sees the true wear, or the part has failed.
        state: "failed", "renewed", "moved", or "" for none of those.
        origin: the name of the slot that the part was in before the last action.
    """

    name: str
    wear: float
    reading: float | None
    state: str
    origin: str


class Scene(NamedTuple):
    """One copy of a system, after a step.

    Attributes:
        wear, readings: by slot, the true wear and what an agent sees.
        steps: how many the episode has taken.
        action: the last one, which is to wait, `REALLOCATE` or `REPLACE`.
        failed: whether the last interval ended in a breakdown.
        renewed: by slot, whether the last step renewed the part that is now there.
        sources: by slot, the one that its part was in before the last action.
    """

    system: System
    wear: Floats
    readings: Floats
    steps: int
    action: int
    failed: bool
    renewed: Flags
    sources: Integers

    @classmethod
    def of(cls, engine: Engine, copy: int, before: Floats, drift: Floats) -> Self:
        """The scene of one copy of the engine.

        `before` and `drift` are the readings and the slots' drifts before the last action. The
        engine does not record where parts went, so the reallocation is worked out again from these.
        """
        block = engine.block
        system = engine.system
        action = int(block.actions[copy])
        failed = bool(block.failed[copy])
        # These flags are by the slots that the parts were in before any reallocation.
        renewed = np.full(system.size, action == REPLACE or failed)
        if system.renews_parts:
            renewed = block.renewing[:, copy] != 0
        # A reallocation follows the renewals, and takes the new parts as the least worn.
        sources = Decision.to_renew(renewed, action == REALLOCATE).sources(system, before, drift)
        return cls(
            system=system,
            wear=block.wear[:, copy],
            readings=block.readings[:, copy],
            steps=int(block.tally[STEPS, copy]),
            action=action,
            failed=failed,
            renewed=renewed[sources],
            sources=sources,
        )

    @property
    def caption(self) -> str:
        if self.steps == 0:
            return "step 0: " + ("worn at the start" if self.wear.any() else "new")
        done = []
        if self.system.renews_parts and self.renewed.any():
            done.append(f"renewed {self.renewed.sum()} of {self.system.size}")
        if self.action == REALLOCATE:
            done.append("reallocated")
        if not done:
            done.append("replaced" if self.action == REPLACE else "waited")
        caption = f"step {self.steps}: {' and '.join(done)}"
        if self.failed:
            caption += ", BROKE DOWN" if self.system.renews_parts else ", FAILED and renewed"
        return caption

    @property
    def bars(self) -> list[Bar]:
        system = self.system
        names = system.slot_names
        is_wear_hidden = system.reading_error or system.pays_to_inspect
        bars = []
        for slot, (wear, source) in enumerate(zip(self.wear, self.sources, strict=True)):
            state = self._state_of(slot)
            reading = self.readings[slot] if is_wear_hidden and state != "failed" else None
            bars.append(Bar(names[slot], wear, reading, state, names[source]))
        return bars

    def _state_of(self, slot: int) -> str:
        if self.wear[slot] >= self.system.failure_level:
            return "failed"
        if self.renewed[slot]:
            return "renewed"
        return "" if self.sources[slot] == slot else "moved"

    @property
    def reading_word(self) -> str:
        return "estimate" if self.system.pays_to_inspect else "reading"

    def share(self, wear: float) -> float:
        """The wear as a share of the failure level, kept between 0 and 1."""
        return min(max(wear / self.system.failure_level, 0.0), 1.0)


def as_text(scene: Scene) -> str:
    width = max(map(len, scene.system.slot_names))
    lines = [scene.caption]
    for name, wear, reading, state, origin in scene.bars:
        bar = ("#" * round(scene.share(wear) * _BAR_CHARACTERS)).ljust(_BAR_CHARACTERS, ".")
        notes = [f"{name:<{width}} |{bar}| {wear:.4g} of {scene.system.failure_level:g}"]
        if reading is not None:
            notes.append(f"{scene.reading_word} {reading:.4g}")
        if state:
            notes.append(f"moved from {origin}" if state == "moved" else state)
        lines.append(", ".join(notes))
    return "\n".join(lines) + "\n"


def as_image(scene: Scene) -> NDArray[np.uint8]:
    """An RGB picture, as [row, column, colour]. Its bare numbers are pixels, chosen by eye."""
    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    draw = ImageDraw.Draw(image)
    font = ImageFont.load_default(14)
    draw.text((_MARGIN, 14), scene.caption, _ALARM if scene.failed else _INK, font)
    # The width that each slot gets. Its bar fills the middle 70%.
    pitch = (_WIDTH - 2 * _MARGIN) / scene.system.size
    bars = scene.bars

    def height(wear: float) -> float:
        return _BOTTOM - scene.share(wear) * (_BOTTOM - _TOP)

    for slot, (name, wear, reading, state, _) in enumerate(bars):
        centre = _MARGIN + (slot + 0.5) * pitch
        left, right = centre - 0.35 * pitch, centre + 0.35 * pitch
        draw.rectangle((left, _TOP, right, _BOTTOM), _EMPTY_BAR)
        draw.rectangle((left, height(wear), right, _BOTTOM), _COLOURS[state])
        if reading is not None:
            draw.line((left, height(reading), right, height(reading)), _INK, 3)
        if scene.system.size <= _MOST_LABELS:
            # A character is about 7 pixels wide. Pillow's anchor "mm" centres the text.
            draw.text((centre, _BOTTOM + 12), name[: int(pitch / 7)], _INK, font, "mm")
            draw.text((centre, _BOTTOM + 30), f"{wear:.3g}", _INK, font, "mm")
    draw.line((_MARGIN, _TOP, _WIDTH - _MARGIN, _TOP), _ALARM, 2)
    label = f"fails at {scene.system.failure_level:g}"
    # The anchor "rb" puts the text's right bottom corner at the point, and "lb" its left one.
    draw.text((_WIDTH - _MARGIN, _TOP - 4), label, _ALARM, font, "rb")
    _draw_legend(draw, font, scene)
    return np.array(image)


def _draw_legend(draw: ImageDraw.ImageDraw, font: Any, scene: Scene) -> None:
    """A key for each colour that is in use, in a line above the bars."""
    bars = scene.bars
    shown = {bar.state for bar in bars if bar.state}
    keys = {state: colour for state, colour in _COLOURS.items() if state in shown}
    if any(bar.reading is not None for bar in bars):
        keys[scene.reading_word] = _INK
    for index, (word, colour) in enumerate(keys.items()):
        left = _MARGIN + 88 * index
        # Half the key's height: a thin line stands for a reading, and a square for a state.
        half = 1 if colour == _INK else 5
        draw.rectangle((left, _TOP - 12 - half, left + 10, _TOP - 12 + half), colour)
        draw.text((left + 15, _TOP - 4), word, _INK, font, "lb")
