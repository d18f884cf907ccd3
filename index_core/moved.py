"""Released names that have moved. Their old import paths keep working through this one table."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Old place: new place, within `index_core`. A place is a module, or `module:name`.
MOVED = {
    "calendars": "data.calendars",
    "datasets": "data.datasets",
    "exchanges": "data.exchanges",
    "lookups": "data.lookups",
    "market": "data.market",
    "clock": "common.clock",
    "files": "common.files",
    "home": "common.home",
    "identity": "common.identity",
    "strict_model": "common.strict_model",
    "text": "common.text",
    "calculation.morning": "calculation.pre_open",
    "calculation.run": "calculation.day_loop",
    "calculation.basket:Stay": "calculation.basket:WatchedLine",
    "calculation.events:Action": "calculation.actions:Action",
    "calculation.events:CASH_ACTIONS": "calculation.actions:CASH_ACTIONS",
    "calculation.events:Flags": "calculation.flags:Flags",
    "calculation.inputs:History": "calculation.inputs:DatedValues",
    "calculation.morning:Morning": "calculation.pre_open:PreOpen",
    "calculation.run:Run": "calculation.day_loop:DayLoop",
    "calculation.valuation:CHILD_ACTIONS": "calculation.ex_price:CHILD_ACTIONS",
    "calculation.valuation:SPLITS": "calculation.ex_price:SPLITS",
    "calculation.valuation:require_below": "calculation.ex_price:require_below",
    "calculation.valuation:share_multiplier": "calculation.ex_price:share_multiplier",
    "rules.conditions:Judge": "rules.conditions:ConditionTester",
    "rules.history:History": "rules.history:PriceHistory",
    "store.administration:back_up": "store.backups:back_up",
    "store.administration:restore": "store.backups:restore",
    "ingest.attributes:FLAGS": "ingest.attribute_book:FLAGS",
    "ingest.attributes:NUMBERS": "ingest.attribute_book:NUMBERS",
    "ingest.layouts:derived": "ingest.plans:derived",
    "reporting.rendering:spreadsheet_csv": "common.spreadsheets:spreadsheet_csv",
    "pipeline.status:ReviewStatus": "lifecycle.review_status:ReviewStatus",
    "pipeline.status:review_status": "lifecycle.review_status:review_status",
    "pipeline.status:stored_statuses": "lifecycle.review_status:stored_statuses",
    "pipeline.inbox": "pipeline.loading.inbox",
    "pipeline.load": "pipeline.loading.load",
    "pipeline.load_files": "pipeline.loading.load_files",
    "pipeline.status": "pipeline.oversight.status",
    "pipeline.interventions": "pipeline.oversight.interventions",
    "pipeline.demo": "pipeline.runs.demo",
    "pipeline.corrections:touched_levels": "pipeline.corrections.touched:touched_levels",
    "pipeline.approval": "lifecycle.approval",
    "pipeline.back_test": "lifecycle.back_test",
    "pipeline.calculator": "lifecycle.calculator",
    "pipeline.changes": "lifecycle.changes",
    "pipeline.computations": "lifecycle.computations",
    "pipeline.daily": "lifecycle.daily",
    "pipeline.digest": "lifecycle.digest",
    "pipeline.inheritance": "lifecycle.inheritance",
    "pipeline.outlook": "lifecycle.outlook",
    "pipeline.plans": "lifecycle.plans",
    "pipeline.restate": "lifecycle.restate",
    "pipeline.review": "lifecycle.review",
    "pipeline.stage_measures": "lifecycle.stage_measures",
    "pipeline.verify": "lifecycle.verify",
    "pipeline.inheritance:context_from_json": "lifecycle.contexts:context_from_json",
    "pipeline.inheritance:context_to_json": "lifecycle.contexts:context_to_json",
    "pipeline.calculator:Run": "lifecycle.calculator:CloseBatch",
    "pipeline.computations:carry_forward": "lifecycle.pending:carry_forward",
    "pipeline.verify:frame_differences": "lifecycle.comparing:frame_differences",
    "pipeline.markets:Window": "lifecycle.ledger:Window",
    "pipeline.interventions:amend": "lifecycle.interventions:amend",
    "pipeline.interventions:postpone": "lifecycle.interventions:postpone",
    "pipeline.interventions:require_reason": "lifecycle.interventions:require_reason",
    "pipeline.interventions:skip": "lifecycle.interventions:skip",
    "rules.model.fields:Measure": "rules.model.measures:Measure",
    "rules.selection.by_rank:top": "rules.selection.top:top",
    "store.stages:STAGES": "lifecycle.records:STAGES",
    "store.stages:Approval": "lifecycle.records:Approval",
    "store.stages:Stage": "lifecycle.records:Stage",
    "store.indexes:ReviewPlan": "lifecycle.records:ReviewPlan",
    "store.indexes:StoredIndex": "lifecycle.records:StoredIndex",
    "store.closes:StoredCalculation": "lifecycle.records:StoredCalculation",
    "store.closes:TABLES": "lifecycle.frames:CLOSE_TABLES",
    "store.closes:as_stored": "lifecycle.frames:closes_as_stored",
    "store.stage_frames:FRAMES_OF": "lifecycle.frames:FRAMES_OF",
    "store.stage_frames:Frames": "lifecycle.frames:Frames",
    "pipeline.interventions:waive": "pipeline.oversight.waivers:waive",
    "pipeline.status:next_review": "pipeline.oversight.attention:next_review",
}

_PREFIX = "index_core."


def keep_old_paths() -> None:
    sys.meta_path.insert(0, _OldPaths())


class _OldPaths(MetaPathFinder):
    def __init__(self) -> None:
        # By the module that stands for the old one today: each name that it has lost, and its new place.
        self._lost: dict[str, dict[str, str]] = {}
        for old, new in MOVED.items():
            module, _, name = old.partition(":")
            if name:
                self._lost.setdefault(_PREFIX + MOVED.get(module, module), {})[name] = new

    def find_spec(
        self, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname.startswith(_PREFIX) and (new := MOVED.get(fullname.removeprefix(_PREFIX))):
            return ModuleSpec(fullname, _Alias(_PREFIX + new))
        spec = PathFinder.find_spec(fullname, path) if fullname in self._lost else None
        if spec and spec.origin:
            spec.loader = _WithOldNames(fullname, spec.origin, self._lost[fullname])
        return spec


class _Alias(Loader):
    """Gives the very module at the new path, so that classes and patches are shared."""

    def __init__(self, new: str) -> None:
        self._new = new

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._new)


class _WithOldNames(SourceFileLoader):
    def __init__(self, fullname: str, path: str, lost: dict[str, str]) -> None:
        super().__init__(fullname, path)
        self._lost = lost

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _look_up(module.__name__, self._lost)
        super().exec_module(module)


def _look_up(module: str, lost: dict[str, str]) -> Callable[[str], Any]:
    def find(name: str) -> Any:
        if name not in lost:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, new_name = lost[name].partition(":")
        return getattr(import_module(_PREFIX + home), new_name)

    return find
