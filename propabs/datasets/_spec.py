"""A dataset in plain settings: the group `data`, and those that describe a simulation."""

import warnings
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    WrapSerializer,
    field_validator,
    model_serializer,
    model_validator,
)

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._types import ComplexArray
from propabs.datasets import BeamDataset, read_deepmimo, read_deepsense, read_raymobtime, read_table, simulate
from propabs.datasets._joining import about_second, with_second
from propabs.datasets._readers.pattern import read_tx_pattern
from propabs.datasets._readers.tables.columns import TableOptions
from propabs.datasets._readers.tables.released import FIRST_OPTIONS
from propabs.datasets._warnings import DataWarning
from propabs.radio import (
    ELEMENTS,
    Blockage,
    Blockers,
    Link,
    MeasuredBeams,
    PlanarArray,
    Pose,
    dft_codebook,
    read_codebook,
    sector_codebook,
    wide_codebook,
)
from propabs.raytracing import SIONNA_SCENES, Routes, Scene, get_traces, load_traces

# Absolute, so that a worker or a later reader of the run finds the file from any folder.
FilePath = Annotated[str, AfterValidator(lambda path: str(Path(path).expanduser().absolute()))]


class ConfigSection(BaseModel):
    """A config section: it refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


def _without_unset(*keys: str) -> Any:
    """A serializer that omits these keys at their defaults, so that studies stored without them keep their names."""

    def dump(self: ConfigSection, handler: Any) -> Any:
        unset = [key for key in keys if getattr(self, key) == type(self).model_fields[key].default]
        return {name: value for name, value in handler(self).items() if name not in unset}

    return model_serializer(mode="wrap")(dump)


def _with_absolute_element(array: PlanarArray) -> PlanarArray:
    if array.element in ELEMENTS:
        return array
    return replace(array, element=str(Path(array.element).expanduser().absolute()))


def _dump_array(array: PlanarArray, handler: Any) -> Any:
    """Without the later fields at their defaults, so that stored runs and studies keep their settings."""
    later = [each for each in fields(array) if each.name not in ("shape", "spacing", "orientation_deg")]
    unset = [each.name for each in later if getattr(array, each.name) == each.default]
    return {name: value for name, value in handler(array).items() if name not in unset}


ArraySpec = Annotated[PlanarArray, AfterValidator(_with_absolute_element), WrapSerializer(_dump_array)]


class ArraysSpec(ConfigSection):
    tx: ArraySpec
    rx: ArraySpec


class BeamsSpec(ConfigSection):
    oversampling: int = Field(1, ge=1, le=64)
    path: FilePath | None = None
    beams: tuple[int, int] | None = None
    span_deg: tuple[float, float] = (40.0, 120.0)
    widen: int = Field(1, ge=1)
    layout: str | None = None
    pattern: FilePath | None = None
    pattern_deg: tuple[float, float] = (-90.0, 90.0)

    _dump = _without_unset("beams", "span_deg", "widen", "layout", "pattern", "pattern_deg")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.pattern is not None and (self.path or self.beams or self.widen > 1 or self.oversampling > 1):
            raise PropabsError("Measured beams are used as they are. Leave out path, beams, widen and oversampling.")
        if self.pattern is None and self.pattern_deg != BeamsSpec.model_fields["pattern_deg"].default:
            raise PropabsError("pattern_deg gives the angles of measured beams. Set pattern too, or leave it out.")
        if self.path is not None and (self.beams or self.widen > 1):
            raise PropabsError("A file's beams are used as they are. Leave out beams and widen, or path.")
        if self.path is None and self.layout is not None:
            raise PropabsError("layout says how a file holds its beams. Set path too, or leave layout out.")
        if self.beams and self.oversampling > 1:
            raise PropabsError("Only DFT beams are oversampled. For a finer grid, raise beams.")
        if not self.beams and self.span_deg != BeamsSpec.model_fields["span_deg"].default:
            raise PropabsError("DFT beams cover every direction. With span_deg, set beams too, such as 4x8.")
        return self

    def build(self, array: PlanarArray) -> ComplexArray:
        if self.path is None:
            return wide_codebook(array, self.widen, self._beams)
        return read_codebook(self.path, array, layout=self.layout)

    def _beams(self, array: PlanarArray) -> ComplexArray:
        if self.beams is None:
            return dft_codebook(array, self.oversampling)
        return sector_codebook(array, self.beams, self.span_deg)


class CodebookSpec(ConfigSection):
    tx: BeamsSpec
    rx: BeamsSpec


class LinkBudget(ConfigSection):
    tx_power_dbm: float
    bandwidth: float
    noise_figure_db: float
    noisy: bool
    noise_seed: int
    channel: Literal["physical", "paper"]
    num_paths: int
    subcarriers: int = 1

    def budget(self) -> dict[str, Any]:
        return self.model_dump(include=set(LinkBudget.model_fields))

    @model_validator(mode="after")
    def _fits_a_link(self) -> Self:
        Link(**self.budget())
        return self


class SionnaData(LinkBudget):
    source: Literal["sionna"]
    path: FilePath | None = None

    _dump = _without_unset("subcarriers")


class DeepMimoData(LinkBudget):
    source: Literal["deepmimo"]
    path: FilePath
    pair: str | None = None
    ray_tracer: Literal["sionna", "insite", "aodt", "matlab"] | None = None

    _dump = _without_unset("ray_tracer", "subcarriers")


class DeepSenseData(ConfigSection):
    source: Literal["deepsense"]
    path: FilePath
    scenario: int | None = None
    drop_invalid: bool = False

    def read(self) -> BeamDataset:
        return read_deepsense(self.path, self.scenario, self.drop_invalid)


class RaymobtimeData(ConfigSection):
    source: Literal["raymobtime"]
    path: FilePath
    labels: FilePath | list[FilePath] | None = None
    bs_position: tuple[float, float, float] | None = None
    label_order: Literal["tx_first", "rx_first"] | None = None
    context: list[Literal["vehicle"]] | Literal["vehicle"] | None = None

    _dump = _without_unset("label_order", "context")

    def read(self) -> BeamDataset:
        return read_raymobtime(self.path, self.labels, self.bs_position, self.label_order, self.context)


@dataclass(frozen=True, kw_only=True)
class TableData(TableOptions):
    source: Literal["table"]
    path: FilePath

    @model_serializer(mode="wrap")
    def _dump(self, handler: Any) -> Any:
        """Without the later options that are not set, so that stored studies keep their names."""
        return {key: value for key, value in handler(self).items() if value is not None or key in FIRST_OPTIONS}

    def read(self) -> BeamDataset:
        return read_table(**{key: value for key, value in vars(self).items() if key != "source"})


def _with_absolute_source(scene: Scene) -> Scene:
    if scene.source in SIONNA_SCENES:
        return scene
    return replace(scene, source=str(Path(scene.source).expanduser().absolute()))


def _without_unset_masts(scene: Scene, handler: Any) -> Any:
    """A scene holds its masts in metres, whatever unit they were given in."""
    unset = {"mast_unit", "other_masts", "users_from"} - scene.effective_settings().keys()
    return {key: value for key, value in handler(scene).items() if key not in unset}


class DataSpec(ConfigSection):
    """Groups that the chosen source does not use are None."""

    scene: Annotated[Scene, AfterValidator(_with_absolute_source), WrapSerializer(_without_unset_masts)] | None = None
    arrays: ArraysSpec | None = None
    codebook: CodebookSpec | None = None
    data: SionnaData | DeepMimoData | DeepSenseData | RaymobtimeData | TableData = Field(discriminator="source")
    pose: Pose | None = None
    blockage: Blockage | None = None
    blockers: Blockers | None = None
    routes: Routes | None = None
    test_on: dict[str, Any] | None = None
    tx_pattern: FilePath | None = None

    _dump = _without_unset("pose", "blockage", "blockers", "routes", "test_on", "tx_pattern")

    @field_validator("test_on")
    @classmethod
    def _without_nulls(cls, given: dict[str, Any] | None) -> dict[str, Any] | None:
        changes = {key: value for key, value in (given or {}).items() if value is not None}
        if "path" in changes:
            changes["path"] = str(Path(str(changes["path"])).expanduser().absolute())
        return changes or None

    def second(self) -> "DataSpec | None":
        """The data to test on: this one, with the keys of `test_on` in place of those of `data`."""
        if self.test_on is None:
            return None
        own = (
            self.data.given() | {"source": "table", "path": self.data.path}
            if isinstance(self.data, TableData)
            else vars(self.data)
        )
        if unknown := [key for key in self.test_on if key not in vars(self.data) or key == "source"]:
            raise PropabsError(f"test_on.{unknown[0]} is no setting of data={self.data.source}. Leave it out.")
        groups = {name: getattr(self, name) for name in DataSpec.model_fields if name not in ("test_on", "tx_pattern")}
        try:
            return DataSpec.model_validate(groups | {"data": own | self.test_on})
        except ValidationError as error:
            problem = error.errors()[0]
            raise PropabsError(f"test_on.{problem['loc'][-1]} is wrong: {problem['msg']}.") from None

    def check(self) -> None:
        """Refuse what can be refused without reading a file."""
        for group in ("scene", "arrays", "codebook"):
            if getattr(self, group) is None and group not in unused_groups(vars(self.data)):
                raise PropabsError(f"This data needs the group {group}. Choose one with {group}=...")
        self.second()

    def link(self) -> Link:
        """Beside measured data, which states no budget, it has the default one."""
        assert self.arrays and self.codebook
        budget = self.data.budget() if isinstance(self.data, LinkBudget) else {}
        tx, rx = self.arrays.tx, self.arrays.rx
        if self.codebook.rx.pattern is not None:
            raise PropabsError("Only the transmit beams can be measured ones. Leave out codebook.rx.pattern.")
        own = self.codebook.tx
        measured = None if own.pattern is None else MeasuredBeams(read_tx_pattern(own.pattern), own.pattern_deg)
        beams = None if measured else own.build(tx), self.codebook.rx.build(rx)
        budget |= {"pose": self.pose, "blockage": self.blockage, "blockers": self.blockers, "tx_beams": measured}
        return Link(tx, rx, *beams, **budget)

    def load(self) -> BeamDataset:
        """Doubts about the data are left to its notes, which the programs print."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            dataset = self._read()
            if self.tx_pattern is not None:
                pattern = read_tx_pattern(self.tx_pattern, dataset.num_beams[0])
                dataset = replace(dataset, tx_pattern=pattern, hash=content_hash([dataset.hash], {"tx": pattern}))
            if (second := self.second()) is None:
                return dataset
            try:
                tested = second.load()
            except PropabsError as error:
                raise PropabsError(about_second(str(error))) from None
            return with_second(dataset, tested)

    def _read(self) -> BeamDataset:
        data = self.data
        if not isinstance(data, SionnaData | DeepMimoData):  # measured, so it needs no link
            return data.read()
        link = self.link()
        if isinstance(data, DeepMimoData):
            return read_deepmimo(data.path, link, data.pair, data.ray_tracer)
        if data.path is not None:
            return simulate(load_traces(data.path), link, Path(data.path).stem)
        return simulate(get_traces(self.scene, self.routes), link)

    def data_settings(self) -> dict[str, Any]:
        """What `DataSpec.model_validate` needs to describe this dataset again."""
        return self.model_dump(mode="json", include=set(DataSpec.model_fields))


def unused_groups(data: dict[str, Any]) -> tuple[str, ...]:
    """The groups that have no effect on this `data` section."""
    if data.get("source") not in ("sionna", "deepmimo"):
        return ("scene", "routes", "arrays", "codebook", "pose", "blockage", "blockers")
    return ("scene", "routes") if data.get("path") else ()
