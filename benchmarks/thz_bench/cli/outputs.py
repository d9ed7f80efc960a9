"""The files that `solve` writes, checked before it starts."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdd_agent import Solution
from thz_gym import Scenario, save_result
from thz_gym.errors import InputError
from thz_gym.files.atomic import check_writable
from thz_gym.files.exports import require_geographic, save_csv, save_geojson
from thz_gym.files.sites import Sites
from thz_gym.files.tables import split_sheet
from thz_gym.render.output import image_format, save_map


@dataclass(frozen=True)
class Outputs:
    """Where to write, by the name of each option."""

    out: Path | None
    csv: Path | None
    geojson: Path | None
    plot: Path | None

    @property
    def paths(self) -> dict[str, Path]:
        """The files asked for."""
        return {f"--{name}": path for name, path in vars(self).items() if path is not None}

    def check(self, inputs: Iterable[Path | None], sites: Sites | None) -> None:
        """Raise `InputError` if a file could not be written, or would replace one in use."""
        if self.plot is not None:
            image_format(self.plot)
        if self.geojson is not None:
            require_geographic(sites)
        if self.out is not None and (suffix := self.out.suffix.lower()) in (".csv", ".geojson"):
            raise InputError(
                f"--out writes a JSON result file. For {self.out}, use --{suffix[1:]}."
            )
        taken = {_place(Path(split_sheet(path)[0])): "an input" for path in inputs if path}
        for flag, path in self.paths.items():
            check_writable(path)
            if (use := taken.setdefault(_place(path), flag)) != flag:
                raise InputError(f"{flag} would overwrite {path}, which is also {use}.")

    def write(
        self, scenario: Scenario, solution: Solution, sites: Sites | None, extra: Mapping[str, Any]
    ) -> None:
        """Write each file, the result first."""
        if self.out is not None:
            save_result(self.out, scenario, solution.decision, **extra)
        if self.csv is not None:
            save_csv(self.csv, scenario, solution.decision, sites)
        if self.geojson is not None and sites is not None:
            save_geojson(self.geojson, scenario, solution.decision, sites)
        if self.plot is not None:
            save_map(self.plot, scenario, solution.decision, sites, title=solution.solver)


def _place(path: Path) -> str:
    """The same text for two names of one file. Windows and macOS ignore a name's case."""
    place = str(path.resolve())
    return place.casefold() if sys.platform in ("win32", "darwin") else place
