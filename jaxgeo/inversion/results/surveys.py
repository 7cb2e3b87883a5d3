"""How a result fits each of its surveys."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxgeo._arrays import Host, rms, to_device
from jaxgeo.errors import count
from jaxgeo.inversion.optimizers.line_search import evaluate
from jaxgeo.inversion.preparation.surveys import Surveys
from jaxgeo.inversion.trust import Solution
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
    weight : float
        How far the picks trust it, from 1 to 0. It was fitted as if its noise were `noise / weight`.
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
    weight: float
    regional_wavelength: float | None
    labels: dict[str, Host] = field(default_factory=dict)  # the stations' names and own coordinates, from their file

    @classmethod
    def of(cls, data: Surveys, k: int, fields: dict[str, Host], noise: Host, wavelength: float | None) -> "SurveyFit":
        """Of survey `k`, from the arrays of all surveys."""
        survey = data.each[k]
        blocks = data.own(k)
        own = {name: survey.shaped(values[blocks[0].start : blocks[-1].stop]) for name, values in fields.items()}
        noises = dict(zip(survey.headings, (rms(noise[block.rows]) for block in blocks), strict=True))
        return cls(survey, **own, noise=noises.get("", noises), weight=data.weights[k], regional_wavelength=wavelength)

    @property
    def is_trusted(self) -> bool:
        """Whether it had any say in the result."""
        return self.weight > 0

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
        if not self.is_trusted:
            return f"{text}; set aside, since the picks are predicted better without it"
        return text + f"; the picks lowered its weight to {self.weight:.2g}" * (self.weight < 1)

    def __repr__(self) -> str:
        return f"<{self.survey.name}: {self}>"


def model_fields(solution: Solution) -> tuple[Host, Host, Host]:
    """For all surveys: the field of the result, what is unexplained, and the field of the relief beyond the grid."""
    outcome = solution.outcome
    margin = outcome.objective.margin
    parameters = outcome.parameters

    def field(maps: Host) -> Host:
        point = evaluate(outcome.objective, parameters._replace(maps=to_device(maps)))
        return solution.setup.data.observed - np.asarray(point.difference) * outcome.noise

    predicted = field(margin.widen(solution.maps))
    apparent = field(margin.widen(margin.crop(parameters.maps))) if solution.problem.transfer else predicted
    return predicted, apparent - predicted, field(parameters.maps) - apparent


def remainder(solution: Solution) -> Host:
    """For all surveys: what the fit and the regionals leave, each in its own unit."""
    outcome = solution.outcome
    return outcome.readback.whitened_residual * outcome.noise
