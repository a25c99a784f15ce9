//! Who can do what: each operation, and each field, against each caller.

use std::{collections::BTreeMap, rc::Rc, sync::Arc};

use foldhash::{HashMap, HashSet};
use http::Method;
use sluicegate_crds::Kind;

use super::{
    logic::{ALWAYS, Caller, Condition, Formula, Logic, NEVER, Topic},
    model::{
        Access, Conditions, DataModel, DataUse, Destination, Environment, FilterModel, Leaf, Model, Operation, Request,
        Treatment, Writing, leaves, operations,
    },
};
use crate::{
    base::finding::ResourceId,
    data::{CREATE, Field, READ, UPDATE},
    policy::runtime::Runtime,
};

/// Each operation of a policy against each caller.
#[derive(Debug)]
#[non_exhaustive]
pub struct Matrix {
    /// The columns. Every list of cells is in this order.
    pub callers: Vec<Caller>,
    /// The operations. A request falls to the most particular that fits it.
    pub operations: Vec<Line>,
    /// The rows and fields of each DataPolicy and each filtered endpoint.
    pub sections: Vec<Section>,
}

/// Whether something is granted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cell {
    /// Always.
    Yes,
    /// Never.
    No,
    /// Under this condition.
    If(Arc<str>),
}

/// Something that may be granted, with a cell for each caller.
#[derive(Debug)]
#[non_exhaustive]
pub struct Line {
    /// Such as `GET /employees/{id}`.
    pub name: String,
    /// The EndpointRule or the setting that decides it, and whether that is only audited.
    pub decided_by: String,
    /// Whether it also stands for the longer paths that no other line fits.
    pub has_subpaths: bool,
    /// One for each caller.
    pub cells: Vec<Cell>,
}

/// What callers get of the rows of one DataPolicy or one filtered endpoint.
#[derive(Debug)]
#[non_exhaustive]
pub struct Section {
    /// The DataPolicy or the EndpointRule.
    pub resource: ResourceId,
    /// For a filtered endpoint, its operation.
    pub operation: Option<String>,
    /// Whether the response, and then a row, is delivered.
    pub lines: Vec<Line>,
    /// Each field that is named, and any other.
    pub fields: Vec<FieldLine>,
}

/// One field, with a cell for each caller.
#[derive(Debug)]
#[non_exhaustive]
pub struct FieldLine {
    /// Its dotted path.
    pub name: String,
    /// The DataPolicy that has the last word on it.
    pub nested: Option<String>,
    /// One for each caller.
    pub cells: Vec<FieldCell>,
}

/// What one caller may do with one field.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FieldCell {
    /// Whether it is clear in a row that the caller gets.
    pub clear: Cell,
    /// Whether it is masked in such a row, where it is not clear. Otherwise it is hidden.
    pub masked: Cell,
    /// Whether a create may set it, and whether an update may. `None` where no DataPolicy judges writes.
    pub writable: Option<[Cell; 2]>,
}

/// An operation of an API's description.
#[derive(Clone, Debug)]
pub struct DescribedOperation {
    /// In upper case.
    pub method: String,
    /// With `{name}` for each variable.
    pub path: String,
    /// The fields of the rows that it answers with, if a DataPolicy or a filter is to judge them.
    pub fields: Vec<String>,
}

impl Matrix {
    /// With no `roles`, the callers are each role that the policy names, any other, and an anonymous caller.
    ///
    /// The `described` operations come first, whether or not an EndpointRule names them.
    pub fn new(runtime: &Runtime, roles: &[String], described: &[DescribedOperation]) -> Self {
        let mut conditions = Conditions::new();
        let mut model = Model::new(&mut conditions, runtime);
        let of_description =
            described.iter().map(|it| (Operation::Http(Request::described(&it.method, &it.path)), Some(it)));
        let routes = runtime.endpoints.iter().filter_map(|endpoint| endpoint.route.as_ref());
        let deepest = routes.map(|route| route.segments.len()).max().unwrap_or_default();
        let (mut listed, mut seen, mut names) = (Vec::new(), HashSet::default(), HashSet::default());
        for (operation, described) in of_description.chain(operations(&[runtime]).0.into_iter().map(|it| (it, None))) {
            let access = model.access(&mut conditions, &operation);
            let request = if let Operation::Http(request) = &operation { Some(request) } else { None };
            let is_new = seen.insert((request.is_some(), Rc::as_ptr(&access)));
            let (method, path) = request.map(Request::sample).unzip();
            let is_listed = match (request, access.destination) {
                (None, _) => true,
                _ if described.is_some() => true,
                (_, Destination::Mcp) => false,
                // With `defaultDeny`, everything unlisted is refused, so what a collection closes needs no line.
                (_, Destination::Closed(_)) => is_new && !runtime.settings.default_deny,
                (Some(request), _) => is_new || (request.is_named && method != Some(Method::HEAD)),
            };
            if is_listed && (request.is_none() || names.insert((method, path)) || described.is_some()) {
                listed.push(Listed {
                    name: operation.to_string(),
                    has_subpaths: request.is_some_and(|it| has_subpaths(runtime, it, access.destination, deepest)),
                    access,
                    fields: described.map_or(&[], |it| &it.fields),
                });
            }
        }
        let policies = governed(&mut model, &mut conditions, &listed);

        let callers = match roles {
            [] => conditions.logic.plain_callers(),
            roles => roles
                .iter()
                .map(|it| if it == "anonymous" { Caller::anonymous() } else { Caller::with_role(it) })
                .collect(),
        };
        let mut cells = Cells { logic: &mut conditions.logic, callers: &callers, known: HashMap::default() };
        let line = |it: &Listed| Line {
            decided_by: decided_by(&model, &it.access),
            has_subpaths: it.has_subpaths,
            ..cells.line(&it.name, ALWAYS, it.access.whole)
        };
        let operations = listed.iter().map(line).collect();
        let mut sections: Vec<_> = policies.iter().map(|policy| cells.of_policy(policy)).collect();
        let mut seen = HashSet::default();
        for listed in listed.iter().filter(|it| seen.insert(it.access.destination)) {
            if let Treatment::Filter(filter) = &listed.access.treatment {
                sections.extend(cells.of_filter(listed, Some(filter)));
            } else if matches!(listed.access.treatment, Treatment::Nothing) && listed.access.redacts != NEVER {
                sections.extend(cells.of_filter(listed, None));
            }
        }
        Self { callers, operations, sections }
    }
}

struct Listed<'l, 'r> {
    name: String,
    has_subpaths: bool,
    access: Rc<Access<'r>>,
    fields: &'l [String],
}

/// A DataPolicy, with the operations that use it directly.
struct Governed<'l, 'r> {
    model: Rc<DataModel<'r>>,
    /// The same, as a write binds its `read` grants.
    readers: Rc<DataModel<'r>>,
    users: Vec<(&'l Listed<'l, 'r>, &'l DataUse<'r>)>,
}

/// Each DataPolicy that takes effect, itself or through `nested`.
fn governed<'l, 'r>(
    model: &mut Model<'r>,
    conditions: &mut Conditions<'r>,
    listed: &'l [Listed<'l, 'r>],
) -> Vec<Governed<'l, 'r>> {
    let mut users: BTreeMap<&str, Vec<_>> = BTreeMap::new();
    for listed in listed {
        if let Treatment::Data(data) = &listed.access.treatment {
            users.entry(&data.model.policy.name).or_default().push((listed, data));
        }
    }
    let (mut waiting, mut found): (Vec<_>, _) = (users.keys().copied().collect(), BTreeMap::new());
    while let Some(name) = waiting.pop() {
        let own = Environment::default();
        let models = [&own, &own.as_get()].map(|environment| model.data(conditions, name, environment));
        if let ([Some(model), Some(readers)], false) = (models, found.contains_key(name)) {
            waiting.extend(model.policy.spec.nested.values().map(String::as_str));
            found.insert(name, Governed { model, readers, users: users.remove(name).unwrap_or_default() });
        }
    }
    found.into_values().collect()
}

/// Whether a path below `request` that is longer than the `deepest` route has the same destination.
fn has_subpaths(runtime: &Runtime, request: &Request, destination: Destination, deepest: usize) -> bool {
    let longer = request.longer_by(deepest + 1);
    // What `defaultDeny` decides has a line of its own.
    request.has_tail()
        || destination != Destination::Default
            && Destination::of(runtime, &Operation::Http(longer.clone()), Some(&longer)) == destination
}

fn decided_by(model: &Model, access: &Access) -> String {
    let decider = match (access.destination, access.endpoint) {
        (_, Some(endpoint)) => &*endpoint.name,
        (Destination::Exempt, _) => return "no check".into(),
        (Destination::Mcp, _) => "mcp",
        _ => "defaultDeny",
    };
    if model.enforces(access.endpoint) { decider.into() } else { format!("{decider}, not enforced") }
}

struct Cells<'c, 'r> {
    logic: &'c mut Logic<'r>,
    callers: &'c [Caller],
    /// A cache of cells, by the `given` and `asked` formulas after the caller is filled in.
    known: HashMap<(Formula, Formula), Cell>,
}

impl Cells<'_, '_> {
    /// For each caller, whether `asked` holds wherever `given` does.
    fn of(&mut self, given: Formula, asked: Formula) -> Vec<Cell> {
        let logic = &mut *self.logic;
        let cell = |caller| {
            let given = logic.for_caller(given, caller);
            let asked = if given == NEVER { NEVER } else { logic.for_caller(asked, caller) };
            let work_out =
                || match [logic.all([given, asked]), logic.unless(given, asked)].map(|it| logic.is_possible(it)) {
                    [false, _] => Cell::No,
                    [true, false] => Cell::Yes,
                    [true, true] => Cell::If(logic.describe(asked).into()),
                };
            self.known.entry((given, asked)).or_insert_with(work_out).clone()
        };
        self.callers.iter().map(cell).collect()
    }

    fn line(&mut self, name: &str, given: Formula, asked: Formula) -> Line {
        Line { name: name.into(), decided_by: String::new(), has_subpaths: false, cells: self.of(given, asked) }
    }

    /// `filter` is `None` where only a rule's redaction takes fields out.
    fn of_filter(&mut self, listed: &Listed, filter: Option<&FilterModel>) -> Option<Section> {
        let access = &listed.access;
        let delivered = self.logic.all([access.call, access.delivered]);
        let with_row = self.logic.all([delivered, access.rows]);
        let mut lines =
            Vec::from_iter((access.delivered != ALWAYS).then(|| self.line("response", access.call, access.delivered)));
        lines.push(self.line("rows", delivered, access.rows));
        let described: Vec<_> = listed.fields.iter().map(|name| vec![name.clone()]).collect();
        let named = leaves(filter.into_iter().flat_map(FilterModel::named).chain(described.iter().map(Vec::as_slice)));
        let field = |leaf: &Leaf| {
            let shown = filter.map_or(ALWAYS, |filter| filter.shows(self.logic, leaf));
            let shown = self.logic.unless(shown, access.redacts);
            let cells =
                self.of(with_row, shown).into_iter().map(|clear| FieldCell { clear, masked: Cell::No, writable: None });
            FieldLine { name: leaf.to_string(), nested: None, cells: cells.collect() }
        };
        let fields = named.iter().filter(|leaf| leaf.is_named).map(field).collect();
        let resource = ResourceId::new(Kind::EndpointRule, &access.endpoint?.name);
        Some(Section { resource, operation: Some(listed.name.clone()), lines, fields })
    }

    fn of_policy(&mut self, Governed { model, readers, users }: &Governed) -> Section {
        let described: Vec<_> =
            users.iter().flat_map(|(listed, _)| listed.fields).map(|name| vec![name.clone()]).collect();
        let all = leaves(model.named().chain(described.iter().map(Vec::as_slice)));
        let (rows, redacts) =
            (model.holds(self.logic, READ), self.logic.any(users.iter().map(|(it, _)| it.access.redacts)));
        let mut fields = Vec::new();
        for leaf in all.iter().filter(|leaf| leaf.is_named) {
            let [clear, masked] = [model.shows(self.logic, leaf), model.masks(self.logic, leaf, |_| true)];
            let [clear, masked] = [clear, masked].map(|shown| self.logic.unless(shown, redacts));
            let not_clear = self.logic.unless(rows, clear);
            let [create, update] = [CREATE, UPDATE].map(|action| {
                let writers: Vec<_> =
                    users.iter().map(|(_, data)| *data).filter(|it| it.writing_action() == Some(action)).collect();
                let needs = [
                    Writing { action, writers: model, readers, omitted: &[] }.writes(self.logic, leaf, &all),
                    accepted(self.logic, &writers, leaf),
                    if action == UPDATE { readers.holds(self.logic, READ) } else { ALWAYS },
                ];
                let writes = self.logic.all(needs);
                self.of(ALWAYS, writes)
            });
            let is_written = users.iter().any(|(_, data)| data.writing_action().is_some());
            let read = self.of(rows, clear).into_iter().zip(self.of(not_clear, masked));
            let cells = read.zip(create.into_iter().zip(update));
            let cells = cells.map(|((clear, masked), (create, update))| FieldCell {
                clear,
                masked,
                writable: is_written.then_some([create, update]),
            });
            let name = leaf.to_string();
            fields.push(FieldLine {
                nested: model.policy.spec.nested.get(&name).cloned(),
                name,
                cells: cells.collect(),
            });
        }
        let resource = ResourceId::new(Kind::DataPolicy, &model.policy.name);
        Section { resource, operation: None, lines: vec![self.line("rows", ALWAYS, rows)], fields }
    }
}

/// What the collections require of a write to a field, beyond what the grants do.
fn accepted(logic: &mut Logic, writers: &[&DataUse], leaf: &Leaf) -> Formula {
    let is_it = |field: &Field| field.keys() == leaf.keys;
    let is_fixed =
        |data: &DataUse| data.writing_action() == Some(UPDATE) && data.layout.key.as_ref().is_some_and(is_it);
    let is_omitted = |data: &DataUse| leaf.is_within(&data.spec.omit_on_write);
    let refers = |data: &DataUse, fits: &dyn Fn(&Field) -> bool| data.references.iter().any(|(field, _)| fits(field));
    // A reference is a key, and so has nothing inside.
    let is_in_reference = |data: &DataUse| refers(data, &|field| leaf.keys.starts_with(field.keys()) && !is_it(field));
    let text = match writers {
        _ if writers.iter().all(|data| is_fixed(data) || is_omitted(data) || is_in_reference(data)) => return NEVER,
        _ if writers.iter().any(|data| is_fixed(data)) => "it is not the collection's key",
        _ if writers.iter().any(|data| is_omitted(data)) => "the collection does not have it in `omitOnWrite`",
        _ if writers.iter().any(|data| is_in_reference(data)) => "it is not inside a field of `references`",
        _ if writers.iter().any(|data| data.layout.key.as_ref().is_some_and(is_it)) => "no row has that key",
        _ if writers.iter().any(|data| refers(data, &|field| field.keys().starts_with(&leaf.keys))) => {
            "it names a row that the caller can read"
        }
        _ => return ALWAYS,
    };
    logic.condition(text.into(), || Condition::new(Topic::Data, text))
}
