"""The one list of stages, in the order in which a project runs them."""

from epiroam.agents.stages import AgentsStage, CalibrateStage
from epiroam.analyses.stages import CensusStage, CorrelateStage, SerologyStage, YearsStage
from epiroam.compartments.stages import CounterfactualStage, FitStage
from epiroam.core.stage import Stage
from epiroam.coupling.stages import SourcesStage
from epiroam.forecast.stages import BacktestStage, ForecastStage, ScoreStage
from epiroam.metapop.stages import SensitivityStage, SpreadStage
from epiroam.movement.stages import MovementStage
from epiroam.nowcast.stages import NowcastStage
from epiroam.records.stages import MeasureStage, ReleaseStage
from epiroam.reproduction.stages import RtStage
from epiroam.synthetic.stages import TruthStage

STAGES: tuple[Stage, ...] = (
    MeasureStage(),
    ReleaseStage(),
    CensusStage(),
    YearsStage(),
    SerologyStage(),
    CorrelateStage(),
    MovementStage(),
    RtStage(),
    NowcastStage(),
    FitStage(),
    CounterfactualStage(),
    SourcesStage(),
    SpreadStage(),
    SensitivityStage(),
    CalibrateStage(),
    AgentsStage(),
    ForecastStage(),
    BacktestStage(),
    ScoreStage(),
    TruthStage(),
)
SECTIONS = {stage.name: stage for stage in STAGES if stage.in_projects}
