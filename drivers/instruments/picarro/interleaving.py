"""Telling new values from repeated ones, where each row measures one gas and repeats the rest."""

from towerd.core.variables import GASES, gas_of

_SEVERAL = "several"
_LEARNING_RATE, _MOSTLY = 0.2, 0.3


class Interleaving:
    """A value is new if it changed.

    With three decimals a new value is often the same as the last. It is then known by its turn: by
    the species code if there is one, or else by the order in which the gases have been changing.
    Nothing on the wire says whether the rows were resampled, so there that too is learned.
    """

    def __init__(self, names: list[str], rounded: bool, resampled: bool) -> None:
        self._names = [name for name in names if gas_of(name) or name == "h2o_reported"]
        wet = [name for name in self._names if name in GASES]
        self._leading = wet + [n for n in self._names if gas_of(n) not in (*wet, None)]
        self._rounded = rounded
        self._together = float(resampled)  # the recent share of rows that measure all gases
        self._leaders: list[str] = []
        self._last: dict[str, float] = {}
        self._turn: float | str | None = None
        self._next_turn: dict[float | str | None, float | str] = {}
        self._changes_at: dict[str, float | str | None] = {}
        self._dry_with_wet: dict[str, str] = {}  # each dry name that changes along with its wet

    def drop_repeats(self, values: dict[str, float]) -> None:
        present = [name for name in self._names if name in values]
        changed = {name for name in present if values[name] != self._last.get(name)}
        first = not self._last
        self._last.update((name, values[name]) for name in changed)
        leaders = [name for name in self._leading if name in changed]
        turn = self._whose_turn(values.get("species"), leaders)
        if self._rounded and leaders and not first and "species" not in values:
            no_turns = len(leaders) > 1 or leaders == self._leaders
            self._together += _LEARNING_RATE * (no_turns - self._together)
        self._leaders = leaders
        if len(leaders) == 1 and (dry := f"{leaders[0]}_dry") in values:
            # If several dry values change, it is the water correction that did.
            if {name for name in changed if name.endswith("_dry")} == {dry}:
                self._dry_with_wet[dry] = leaders[0]
            elif not self._rounded:
                self._dry_with_wet.pop(dry, None)
        self._changes_at.update(dict.fromkeys(changed, turn))
        if self._together > _MOSTLY:
            return
        new = changed
        if self._rounded and turn is not None:
            new = {name for name in present if self._changes_at[name] == turn}
        for name in present:
            # Such a dry value also moves with each new H2O, but is no new sample of its gas then.
            if self._dry_with_wet.get(name, name) not in new:
                del values[name]

    def _whose_turn(self, species: float | None, leaders: list[str]) -> float | str | None:
        turn: float | str | None = species
        if species is None and leaders:
            turn = self._next_turn[self._turn] = leaders[0] if len(leaders) == 1 else _SEVERAL
        elif species is None:
            turn = self._next_turn.get(self._turn)
        self._turn = turn
        return turn
