"""A named index and the unnamed nodes below it: calculated, checked, staged, and at the top published."""

from datetime import date

from index_pipeline.arrays import as_days
from index_pipeline.calculation import tables
from index_pipeline.calculation.aligned_inputs import AlignedInputs, align_inputs
from index_pipeline.calculation.describe import describe
from index_pipeline.calculation.publication import node_notes
from index_pipeline.calculation.records import HISTORY_COLUMNS, history_from, node_frame, rulebook_frame
from index_pipeline.calculation.schemas import node_schema
from index_pipeline.calculation.tree import build_nodes
from index_pipeline.description import find_index, label_of
from index_pipeline.engine.history import History
from index_pipeline.errors import DataError, MissingInputsError, RestatementError
from index_pipeline.kinds.requirements import CarryYield, LocalRollIndex
from index_pipeline.ledger import corrections
from index_pipeline.ledger.database import among, literal
from index_pipeline.ledger.publisher import Candidate
from index_pipeline.ledger.reader import Store, between
from index_pipeline.marketdata.series import Series
from index_pipeline.marketdata.tables import Table
from index_pipeline.notes import Note
from index_pipeline.pipeline.outcomes import Outcome
from index_pipeline.pipeline.run import Run
from index_pipeline.pipeline.series import load_series, shared_of
from index_pipeline.pipeline.step import PANDERA, Check, Step, Written, pandera_check, size_of
from index_pipeline.reports.reconcile import reconcile
from index_pipeline.rulebooks.components import IndexComponent
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.version import code_version

UNCHANGED, OFFICIAL = "published_levels_unchanged", "matches_official_levels"


def owned_nodes(rulebook: Rulebook, name: str) -> list[str]:
    """A named index and the unnamed nodes below it, children first."""
    owned = {name}
    for node in reversed(rulebook.order):
        if node in owned:
            owned |= set(rulebook.children(node)) - set(rulebook.named)
    return [node for node in rulebook.order if node in owned]


def named_children(rulebook: Rulebook, name: str) -> list[str]:
    below = {child for node in owned_nodes(rulebook, name) for child in rulebook.children(node)}
    return [node for node in rulebook.named if node in below]


def series_read(rulebook: Rulebook, nodes: list[str]) -> list[Table]:
    """The shared tables that these nodes read."""
    specs = [rulebook.nodes[node] for node in nodes]
    members = [member for spec in specs for member in spec.members]
    signals = rulebook.required(LocalRollIndex, nodes)
    components = [rulebook.components.get(member) for member in members]
    read = {
        tables.LOCAL_ROLL_INDICES.name: signals
        or any(isinstance(c, IndexComponent) and c.stand_in for c in components),
        tables.TRADED_ROLL_INDICES.name: any(member in rulebook.futures for member in members),
        tables.CARRY.name: bool(rulebook.required(CarryYield, nodes)),
    }
    return [table for table in tables.SHARED_TABLES if read.get(table.name)]


def _view(run: Run, rulebook: Rulebook, name: str) -> AlignedInputs:
    span = run.span(rulebook)
    # The inputs mark every instrument of the rulebook. A series that no asset has staged is calculated anew.
    for table in series_read(rulebook, owned_nodes(rulebook, name)):
        load_series(run, table, span.horizon(run.data))
    if rulebook.id not in run.views:
        for table in series_read(rulebook, rulebook.order):
            state = run.stages.state(table.name)
            if state and state["stamp"] == run.stamp() and state["through"] >= str(span.horizon(run.data)):
                load_series(run, table, span.horizon(run.data))
        run.views[rulebook.id] = align_inputs(rulebook, shared_of(run), span)
    return run.views[rulebook.id]


def _staged_history(run: Run, aligned: AlignedInputs, name: str) -> History:
    last = aligned.universe.days[-1]
    run.upstream(name, run.stamp(aligned.rulebook), last)
    where = f'rulebook = {literal(aligned.rulebook.id)} AND "index" = {literal(name)} AND {between(None, last)}'
    node_days = run.stages.read(tables.NODE_DAYS, where, HISTORY_COLUMNS)
    return history_from(
        aligned, name, node_days, run.stages.read(tables.POSITIONS, where, ("date", "instrument", "units"))
    )


def _reason_to_skip(run: Run, rulebook: Rulebook, name: str) -> str:
    try:
        aligned = _view(run, rulebook, name)
    except MissingInputsError as error:
        if not run.may_skip(rulebook):
            raise
        return str(error)
    return "" if len(aligned.universe.days) else _not_started(aligned)


def calculate_index(run: Run, rulebook: Rulebook, name: str) -> Step:
    if reason := _reason_to_skip(run, rulebook, name):
        run.outcomes[rulebook.id] = Outcome("skipped", reason)
        # There is no row to check, and Dagster warns of a blocking check that gives no result.
        yield Check(name, PANDERA, [])
        return
    aligned = run.views[rulebook.id]
    days, is_top = aligned.universe.days, name == rulebook.id
    nodes = owned_nodes(rulebook, name)
    children = {child: _staged_history(run, aligned, child) for child in named_children(rulebook, name)}
    built = build_nodes(aligned, nodes, children)
    own = {node: built[node] for node in nodes}
    frames = {table.name: node_frame(table, aligned, own) for table in tables.NODE_TABLES}
    scope = f"rulebook = {literal(rulebook.id)}"
    parts = [(table, f"{scope} AND {among('index', nodes)}", frames[table.name]) for table in tables.NODE_TABLES]
    parts += [(table, scope, rulebook_frame(table, aligned)) for table in tables.RULEBOOK_TABLES if is_top]
    batch = run.stages.prepare(name, rulebook.id, f"{code_version()} {rulebook.hash}", parts)
    yield pandera_check(name, batch.changed, lambda table: node_schema(table, aligned, own))

    notes = [note for node in nodes for note in node_notes(aligned, node, built[node])]
    first = run.stages.write(batch, {"stamp": run.stamp(rulebook), "through": str(days[-1]), "notes": notes})
    node_days = frames[tables.NODE_DAYS.name]
    rows = node_days[node_days["index"] == name]
    if is_top:
        yield from _publish(run, aligned, built)
    metadata = size_of(node_days) | {"nodes": len(nodes), "written from": str(first or "nothing changed")}
    yield Written(name, metadata | {"source": label_of(aligned.notes), "rulebook hash": rulebook.hash}, rows)


def _not_started(aligned: AlignedInputs) -> str:
    days = aligned.universe.days
    waiting = "".join(f" {note.text}" for note in aligned.notes if note.kind == "held_back" and not len(days))
    when = f"by {days[-1]}" if len(days) else "yet"
    return f"{aligned.rulebook.id} has not started {when}: it needs a longer history, or a later end.{waiting}"


def _against_official_levels(run: Run, indices: list[str]) -> Step:
    official = run.data.tables["official_levels"]
    given = [name for name in indices if (official["index"] == name).any()]
    if not given:
        return
    store, problems = Store(run.connection), []
    for name in given:
        rows = official[official["index"] == name].sort_values("date")
        levels = Series(as_days(rows["date"]), rows["level"].to_numpy())
        try:
            found = reconcile(store, name, levels, run.settings.reconcile.tolerance)
        except DataError as error:
            problems.append(str(error))
        else:
            problems += [] if found.passed else [" ".join([found.verdict, *(cause.text for cause in found.causes)])]
    run.remarks += problems
    yield Check(find_index(store.descriptions, given[0])[0]["id"], OFFICIAL, problems, blocking=False)


def _publish(run: Run, aligned: AlignedInputs, built: dict[str, History]) -> Step:
    rulebook, last = aligned.rulebook, aligned.universe.days[-1]
    states = [run.upstream(name, run.stamp(rulebook), last) for name in rulebook.named]
    notes = [Note(*note) for state in states for note in state["notes"]]
    published = {name: built.get(name) or _staged_history(run, aligned, name) for name in rulebook.published}
    description = describe(aligned, published, notes)
    if rulebook.id not in run.publisher.before and not run.stages.has_rows(tables.NODE_DAYS, rulebook.nodes, last):
        run.outcomes[rulebook.id] = Outcome("skipped", _not_started(aligned))
        return
    digests = {
        f"{rulebook.hash} {name} {table}": years
        for name, state in zip(rulebook.named, states, strict=True)
        for table, years in state["digests"].items()
    }
    candidate = Candidate(rulebook, description, last.item(), digests)
    try:
        changes = run.publisher.review(candidate, run.request.restate)
    except RestatementError as refusal:
        yield Check(rulebook.id, UNCHANGED, [str(refusal)], error=RestatementError)
        raise
    yield Check(rulebook.id, UNCHANGED, [])
    run.publisher.publish(candidate, run.inputs, changes, run.request.restate or "")
    if run.request.unattended:
        # Dagster cannot fail a run once its last asset is done, so a full disk has to show now.
        run.draft.flush()
    yield from _against_official_levels(run, list(description["published"]))
    remarks = [f"Restated {corrections.summarise(c, description, date.today())}" for c in changes if len(c.corrected)]
    remarks += [
        f"{change.index} has reached its base date, {description['base_date']}: its history is rescaled, once."
        for change in changes
        if not change.rows["corrected"].all()
    ]
    if rulebook.id not in description["published"]:
        remarks.append(_not_started(aligned))
    waiting = " ".join(note.text for note in aligned.notes if note.kind == "held_back")
    run.outcomes[rulebook.id] = Outcome("published", waiting, tuple(remarks))
