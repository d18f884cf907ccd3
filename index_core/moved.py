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
    "calculation.basket": "calculation.portfolio.basket",
    "calculation.book": "calculation.portfolio.book",
    "calculation.day": "calculation.adjustments.day",
    "calculation.dividends": "calculation.adjustments.dividends",
    "calculation.entries": "calculation.adjustments.entries",
    "calculation.events": "calculation.corporate_events.events",
    "calculation.exits": "calculation.adjustments.exits",
    "calculation.holdings": "calculation.portfolio.holdings",
    "calculation.morning": "calculation.adjustments.pre_open",
    "calculation.run": "calculation.day_loop",
    "calculation.share_counts": "calculation.adjustments.share_counts",
    "calculation.treatments": "calculation.adjustments.treatments",
    "calculation.valuation": "calculation.adjustments.valuation",
    "calendars": "data.calendars",
    "clock": "common.clock",
    "datasets": "data.datasets",
    "exchanges": "data.exchanges",
    "files": "common.files",
    "home": "common.home",
    "identity": "common.identity",
    "ingest.attributes": "ingest.cleaning.attributes",
    "ingest.body": "ingest.detection.body",
    "ingest.cells": "ingest.parsing.cells",
    "ingest.checks": "ingest.cleaning.checks",
    "ingest.codes": "ingest.parsing.codes",
    "ingest.currency_pairs": "ingest.cleaning.currency_pairs",
    "ingest.dates": "ingest.parsing.dates",
    "ingest.delimited": "ingest.readers.delimited",
    "ingest.directory": "ingest.cleaning.directory",
    "ingest.fields": "ingest.feeds.fields",
    "ingest.findings": "ingest.parsing.findings",
    "ingest.frames": "ingest.feeds.frames",
    "ingest.headers": "ingest.parsing.headers",
    "ingest.layouts": "ingest.detection.layouts",
    "ingest.numbers": "ingest.parsing.numbers",
    "ingest.options": "ingest.parsing.options",
    "ingest.planning": "ingest.feeds.planning",
    "ingest.rows": "ingest.parsing.rows",
    "ingest.sheets": "ingest.readers.sheets",
    "ingest.sources": "ingest.readers.sources",
    "ingest.tables": "ingest.feeds.tables",
    "ingest.typed_files": "ingest.readers.typed_files",
    "ingest.vendors": "ingest.detection.vendors",
    "lookups": "data.lookups",
    "market": "data.market",
    "pipeline.approval": "lifecycle.reviews.approval",
    "pipeline.back_test": "lifecycle.workflows.back_test",
    "pipeline.calculator": "lifecycle.closes.calculator",
    "pipeline.changes": "lifecycle.reviews.changes",
    "pipeline.computations": "lifecycle.reviews.stages",
    "pipeline.corrections": "pipeline.loading.impact",
    "pipeline.daily": "lifecycle.workflows.daily_close",
    "pipeline.demo": "pipeline.runs.demo",
    "pipeline.digest": "lifecycle.storage.digest",
    "pipeline.inbox": "pipeline.loading.inbox",
    "pipeline.inheritance": "lifecycle.reviews.inheritance",
    "pipeline.interventions": "pipeline.oversight.interventions",
    "pipeline.load": "pipeline.loading.load",
    "pipeline.load_files": "pipeline.loading.load_files",
    "pipeline.markets": "store.market.source",
    "pipeline.outlook": "lifecycle.workflows.constituents",
    "pipeline.plans": "lifecycle.governance.review_calendar",
    "pipeline.restate": "lifecycle.workflows.restate",
    "pipeline.review": "lifecycle.workflows.review",
    "pipeline.stage_measures": "lifecycle.reviews.gate_inputs",
    "pipeline.status": "pipeline.oversight.status",
    "pipeline.verify": "lifecycle.corrections.verify",
    "reporting.overview": "web.overview",
    "reporting.web": "web.app",
    "rules.caps": "rules.weights.solver",
    "rules.conditions": "rules.eligibility.conditions",
    "rules.history": "rules.universe.history",
    "rules.measures": "rules.universe.measures",
    "rules.operations": "rules.model.operations",
    "rules.rulebook": "rules.model.rulebook",
    "rules.screening": "rules.eligibility.screening",
    "rules.selection.by_membership": "rules.selection.stage",
    "rules.selection.by_rank": "rules.selection.stage",
    "rules.selection.country_momentum": "rules.selection.stage",
    "rules.selection.sector_seats": "rules.selection.stage",
    "rules.share_classes": "rules.eligibility.share_classes",
    "rules.snapshot": "rules.universe.snapshot",
    "rules.weighting": "rules.weights.weighting",
    "store.closes": "store.results.closes",
    "store.database": "store.postgres.database",
    "store.embedded": "store.postgres.embedded",
    "store.gates": "store.results.gates",
    "store.indexes": "store.results.indexes",
    "store.input_changes": "store.market.input_changes",
    "store.inputs": "store.market.inputs",
    "store.load_checks": "store.market.load_checks",
    "store.loading": "store.market.loading",
    "store.migrations": "store.postgres.migrations",
    "store.publications": "store.results.publications",
    "store.publications:pending_announcements": "store.results.versions:pending_announcements",
    "store.reports": "store.results.reports",
    "store.stage_frames": "store.results.stage_frames",
    "store.stages": "store.results.stages",
    "strict_model": "common.strict_model",
    "text": "common.text",
    "calculation.basket:Stay": "calculation.portfolio.basket:TemporaryConstituent",
    "calculation.book:Book": "calculation.portfolio.book:WorkingState",
    "calculation.events:Action": "calculation.corporate_events.actions:Action",
    "calculation.events:Agenda": "calculation.corporate_events.events:DayEvents",
    "calculation.events:CASH_ACTIONS": "data.action_kinds:CASH_ACTIONS",
    "calculation.events:Flags": "calculation.corporate_events.flags:Flags",
    "calculation.inputs:History": "calculation.inputs:DatedValues",
    "calculation.model:Superseded": "calculation.model:PriorValues",
    "calculation.morning:Morning": "calculation.adjustments.pre_open:PreOpen",
    "calculation.run:Run": "calculation.day_loop:DayLoop",
    "calculation.series:Publisher": "calculation.series:LevelCalculator",
    "calculation.valuation:CHILD_ACTIONS": "data.action_kinds:DISTRIBUTIONS",
    "calculation.valuation:SPLITS": "data.action_kinds:SHARE_MULTIPLIERS",
    "calculation.valuation:require_below": "calculation.corporate_events.ex_price:require_below",
    "calculation.valuation:share_multiplier": "calculation.corporate_events.ex_price:share_multiplier",
    "datasets:ACTIONS": "data.action_kinds:ACTIONS",
    "datasets:TERMINAL_ACTIONS": "data.action_kinds:TERMINAL_ACTIONS",
    "ingest.attributes:FLAGS": "ingest.cleaning.attribute_book:FLAGS",
    "ingest.attributes:NUMBERS": "ingest.cleaning.attribute_book:NUMBERS",
    "clock:after_the_close": "retired:after_the_close",
    "ingest.attributes:listed_name": "retired:listed_name",
    "ingest.directory:Directory": "ingest.cleaning.directory:SecurityMaster",
    "ingest.layouts:derived": "ingest.detection.plans:derived",
    "ingest.vendors:is_yahoo": "retired:is_yahoo",
    "ingest.vendors:title_date": "retired:title_date",
    "lookups:among": "data.lookups:isin",
    "pipeline.approval:Standing": "lifecycle.reviews.approval:ApprovalStatus",
    "pipeline.calculator:Run": "lifecycle.closes.calculator:CloseBatch",
    "pipeline.computations:Basis": "lifecycle.reviews.stage_inputs:StageInputs",
    "pipeline.computations:Result": "lifecycle.reviews.stage_inputs:Result",
    "pipeline.computations:carry_forward": "lifecycle.reviews.pro_forma:carry_forward",
    "pipeline.computations:first_day_read": "lifecycle.reviews.stage_inputs:first_day_read",
    "pipeline.corrections:touched_levels": "pipeline.loading.impact:flag_restatements",
    "pipeline.daily:has_closed_after": "lifecycle.closes.progress:has_closed_after",
    "pipeline.daily:last_calculation": "lifecycle.closes.progress:last_calculation",
    "pipeline.inheritance:context_from_json": "lifecycle.storage.stored_context:context_from_json",
    "pipeline.inheritance:context_to_json": "lifecycle.storage.stored_context:context_to_json",
    "pipeline.interventions:amend": "lifecycle.workflows.interventions:amend",
    "pipeline.interventions:postpone": "lifecycle.workflows.interventions:postpone",
    "pipeline.interventions:require_reason": "lifecycle.workflows.interventions:require_reason",
    "pipeline.interventions:skip": "lifecycle.workflows.interventions:skip",
    "pipeline.interventions:waive": "pipeline.oversight.waivers:waive",
    "pipeline.markets:Markets": "store.market.source:PostgresMarketSource",
    "pipeline.markets:Window": "lifecycle.storage.protocols:Window",
    "pipeline.review:basis_of": "lifecycle.reviews.execution:basis_of",
    "pipeline.review:due_date": "lifecycle.reviews.execution:due_date",
    "pipeline.status:ReviewStatus": "lifecycle.reviews.status:ReviewStatus",
    "pipeline.status:needs_attention": "retired:needs_attention",
    "pipeline.status:next_review": "pipeline.oversight.attention:next_review",
    "pipeline.status:review_status": "lifecycle.reviews.status:review_status",
    "pipeline.status:stored_statuses": "lifecycle.reviews.status:stored_statuses",
    "pipeline.verify:frame_differences": "lifecycle.corrections.comparing:frame_differences",
    "quality.results:Offender": "quality.results:FailingRow",
    "reporting.notices:announcement_table": "retired:announcement_table",
    "reporting.rendering:spreadsheet_csv": "common.spreadsheets:spreadsheet_csv",
    "rules.conditions:Judge": "rules.eligibility.conditions:ConditionTester",
    "rules.history:History": "rules.universe.history:PriceHistory",
    "rules.model.fields:Measure": "rules.model.measures:Measure",
    "rules.model.selection:Charts": "rules.model.methods.country_momentum:Charts",
    "rules.model.selection:Group": "rules.model.conditions:Group",
    "rules.model.selection:GroupMinimum": "rules.model.methods.coverage:GroupMinimum",
    "rules.model.selection:Sleeves": "rules.model.methods.sector_seats:Sleeves",
    "rules.selection.by_membership:committee": "rules.selection.stage:apply_method",
    "rules.selection.by_membership:everyone": "rules.selection.stage:apply_method",
    "rules.selection.by_membership:members": "rules.selection.stage:apply_method",
    "rules.selection.by_rank:coverage": "rules.selection.stage:apply_method",
    "rules.selection.by_rank:top": "rules.selection.stage:apply_method",
    "rules.selection.country_momentum:country_momentum": "rules.selection.stage:apply_method",
    "rules.selection.sector_seats:sector_seats": "rules.selection.stage:apply_method",
    "store.administration:back_up": "store.backups:back_up",
    "store.administration:restore": "store.backups:restore",
    "store.closes:StoredCalculation": "lifecycle.storage.records:StoredCalculation",
    "store.closes:TABLES": "lifecycle.storage.frames:CLOSE_TABLES",
    "store.closes:as_stored": "lifecycle.storage.frames:closes_as_stored",
    "store.closes:read_table": "retired:read_table",
    "store.database:open_database": "store.postgres.opening:open_database",
    "store.gates:refused_close": "retired:refused_close",
    "store.indexes:ReviewPlan": "lifecycle.storage.records:ReviewPlan",
    "store.indexes:StoredIndex": "lifecycle.storage.records:StoredIndex",
    "store.input_changes:reached_closes": "retired:reached_closes",
    "store.load_checks:hundredfold_corrections": "retired:hundredfold_corrections",
    "store.load_checks:hundredfold_steps": "retired:hundredfold_steps",
    "store.load_checks:splits_already_in_prices": "retired:splits_already_in_prices",
    "store.load_checks:twin_actions": "retired:twin_actions",
    "store.stage_frames:FRAMES_OF": "lifecycle.storage.frames:FRAMES_OF",
    "store.stage_frames:Frames": "lifecycle.storage.frames:Frames",
    "store.stages:Approval": "lifecycle.storage.records:Approval",
    "store.stages:STAGES": "lifecycle.storage.records:STAGES",
    "store.stages:Stage": "lifecycle.storage.records:Stage",
    "store.stages:has_personal_decision": "retired:has_personal_decision",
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
