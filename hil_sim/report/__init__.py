"""What the daemon made of a simulated run, beside the truth."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from towerd.hil_sim.report.fluxes import Flux, Pair, pair_fluxes, summarise
from towerd.hil_sim.report.gas_tests import GasTests, check_gas_tests
from towerd.hil_sim.report.records import Account, account_for
from towerd.hil_sim.tower import Tower


class Report(NamedTuple):
    accounts: dict[str, Account]
    pairs: dict[str, list[Pair]]
    gas_tests: dict[str, GasTests]
    copies: dict[str, bool] | None = None  # by raw file, whether its second copy is the same

    @property
    def fluxes(self) -> dict[str, Flux]:
        return {column: summarise(pairs) for column, pairs in self.pairs.items()}

    @property
    def all_accounted_for(self) -> bool:
        return not any(account.missing or account.extra for account in self.accounts.values())

    @property
    def all_copied(self) -> bool:
        return all((self.copies or {}).values())

    def __str__(self) -> str:
        heads = ("sent", "missing", "at faults", "pending", "extra", "offset ms", "p99 ms")
        lines = [_row("records", heads), *(_row(n, a) for n, a in self.accounts.items()), ""]
        if self.pairs:
            heads_of_fluxes = ("periods", "absent", "computed", "true", "bias %", "rms %")
            lines.append(_row("fluxes", heads_of_fluxes))
            lines += [*(_row(name, flux) for name, flux in self.fluxes.items()), ""]
        else:
            lines.append("fluxes.csv has no half-hour that lies wholly within the run.")
        if self.gas_tests:
            lines.append(_row("gas tests", ("lag ms", "response %")))
            for name, (verdicts, *errors) in self.gas_tests.items():
                counts = "; ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
                lines.append(f"{_row(name, errors)}  {counts}")
            lines.append("")
        if self.copies is not None:
            copied = sum(self.copies.values())
            lines.append(f"Raw files with a true second copy: {copied} of {len(self.copies)}.")
        verdict = "Every record is accounted for."
        lines.append(verdict if self.all_accounted_for else "RECORDS ARE MISSING OR EXTRA.")
        return "\n".join(lines)


def _row(name: str, cells: Sequence[object]) -> str:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    return name.ljust(14) + "".join(text.rjust(11) for text in texts)


def compare(
    tower: Tower,
    sent: Mapping[str, Sequence[int]],
    end_ns: int,
    stopped: bool = True,
    copies: dict[str, bool] | None = None,
) -> Report:
    """Read the data folder. `stopped` says that the daemon has written all that it has."""
    accounts = account_for(tower, sent, end_ns, stopped)
    return Report(accounts, pair_fluxes(tower, end_ns), check_gas_tests(tower), copies)
