"""How a result fits each of its surveys."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo._arrays import Host, rms
from jaxgeo.errors import count
from jaxgeo.inversion.data import Surveys
from jaxgeo.surveys.survey import Survey

FIELDS = ("observed", "predicted", "regional", "residual", "unexplained")


@dataclass(frozen=True, eq=False, repr=False)
class SurveyFit:
    """One survey of an inversion. At each station, observed = predicted + regional + residual.

    Each array has a value for each station, in the survey's unit. For gradients it is a dict of those by component.

    Attributes
    ----------
    survey : survey
        As it was given, with its name.
    observed, predicted, regional, residual, unexplained, outliers
        As those of the whole result are for gravity.
    noise : float or dict
        The RMS over the stations, as stated or as estimated.
    is_trusted : bool
        It is False if the picks were predicted better without this survey, which then had no say in the result.
    regional_wavelength : float or None
        That of a smooth regional, in metres.
    """

    survey: Survey
    observed: Any
    predicted: Any
    regional: Any
    residual: Any
    unexplained: Any
    outliers: Any
    noise: Any
    is_trusted: bool
    regional_wavelength: float | None
    labels: dict[str, Host] = field(default_factory=dict)  # the stations' names and own coordinates, from their file

    @classmethod
    def of(cls, data: Surveys, k: int, fields: dict[str, Host], noise: Host, wavelength: float | None) -> "SurveyFit":
        """Of survey `k`, from the arrays of all surveys."""
        survey = data.each[k]
        blocks = data.own(k)
        own = {name: survey.shaped(values[blocks[0].start : blocks[-1].stop]) for name, values in fields.items()}
        noises = dict(zip(survey.headings, (rms(noise[block.rows]) for block in blocks), strict=True))
        is_trusted = k not in data.distrusted
        return cls(survey, **own, noise=noises.get("", noises), is_trusted=is_trusted, regional_wavelength=wavelength)

    def component(self, name: str, heading: str) -> Any:
        """One of the attributes, for one of the survey's `headings`."""
        values = getattr(self, name)
        return values[heading] if heading else values

    def to_dataframe(self) -> pd.DataFrame:
        """The survey's table: each station's place, and its observed and fitted values."""
        columns = {name: values for name, values in self.labels.items() if name == "station"}
        columns |= {name: getattr(self.survey.stations, name) for name in self.survey.coordinates}
        for heading in self.survey.headings:
            suffix = heading and f"_{heading}"
            columns |= {name + suffix: self.component(name, heading) for name in FIELDS}
            if self.survey.robust:
                columns[f"outlier{suffix}"] = self.component("outliers", heading).astype(int)
        return pd.DataFrame(columns | self.labels)

    def __str__(self) -> str:
        survey = self.survey
        sizes = []
        for heading in survey.headings:
            residual = rms(self.component("residual", heading))
            noise = self.component("noise", heading)
            sizes.append(f"{heading} {residual:.3g} {survey.unit} for noise of {noise:.3g}".strip())
        text = f"residual {', '.join(sizes)}, at {count(len(survey.stations), 'station')}"
        outliers = sum(np.count_nonzero(self.component("outliers", heading)) for heading in survey.headings)
        text += f"; {count(outliers, 'outlier')}" * bool(outliers)
        return text + "; set aside, since the picks are predicted better without it" * (not self.is_trusted)

    def __repr__(self) -> str:
        return f"<{self.survey.name}: {self}>"
