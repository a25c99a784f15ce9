//! Finds the callers for whom an operation or a fact differs, and puts what each gains or loses into words.

use std::{collections::BTreeMap, rc::Rc};

use foldhash::{HashMap, HashSet};

use super::{
    Both, Change, ChangeKind,
    facts::{Fact, Weight},
    sources::Sources,
};
use crate::{
    base::finding::ResourceId,
    policy::runtime::Runtime,
    review::{
        logic::{ALWAYS, Caller, Formula, Logic, NEVER},
        model::{Access, Operation},
    },
};

pub(super) struct Report<'a, 'r> {
    logic: &'a mut Logic<'r>,
    runtimes: Both<Option<&'r Runtime>>,
    words: HashMap<Formula, Rc<str>>,
    operations: Vec<OperationReport<'r>>,
}

/// What there is to tell of one operation.
struct OperationReport<'r> {
    operation: String,
    /// The name of its EndpointRule.
    endpoint: Option<&'r str>,
    items: Vec<Item>,
}

struct Item {
    caller: Caller,
    kind: ChangeKind,
    verb: &'static str,
    object: Rc<str>,
    /// Whether it is about letting the request by, rather than about rows or fields.
    is_of_call: bool,
    is_remote: bool,
    source: Option<Rc<(ResourceId, String)>>,
}

/// One way to look at a pair: `to` may grant what `from` does not.
#[derive(Clone, Copy)]
struct Direction {
    from: usize,
    to: usize,
    certain: ChangeKind,
    possible: ChangeKind,
}

const DIRECTIONS: [Direction; 2] = [
    Direction { from: 0, to: 1, certain: ChangeKind::Gains, possible: ChangeKind::MayGain },
    Direction { from: 1, to: 0, certain: ChangeKind::Loses, possible: ChangeKind::MayLose },
];

/// One stage of a request, and who passes it on each side. `unrestricted` is the word shown when everyone does.
#[derive(Clone, Copy)]
struct Stage {
    name: &'static str,
    unrestricted: &'static str,
    passed: Both<Formula>,
}

impl<'a, 'r> Report<'a, 'r> {
    pub(super) fn new(logic: &'a mut Logic<'r>, runtimes: Both<Option<&'r Runtime>>) -> Self {
        Self { logic, runtimes, words: HashMap::default(), operations: Vec::new() }
    }

    pub(super) fn add(&mut self, operation: &Operation, accesses: &Both<Rc<Access<'r>>>, facts: &[Fact]) {
        let of = |part: fn(&Access) -> Formula| accesses.each_ref().map(|access| part(access));
        let stages = [
            Stage { name: "condition", unrestricted: "none", passed: of(|it| it.call) },
            Stage { name: "condition on the response", unrestricted: "none", passed: of(|it| it.delivered) },
            Stage { name: "rows", unrestricted: "all", passed: of(|it| it.rows) },
            Stage { name: "check", unrestricted: "none", passed: of(|it| it.result) },
        ];
        if facts.is_empty() && stages.iter().all(|stage| stage.passed[0] == stage.passed[1]) {
            return;
        }
        let mut items = Vec::new();
        for direction in DIRECTIONS {
            self.add_stages(accesses, &stages, direction, &mut items);
            self.add_facts(accesses, &stages, facts, direction, &mut items);
        }
        if !items.is_empty() {
            let mut sources = Sources::new(self.runtimes, accesses);
            for item in &mut items {
                item.source = sources.blame(self.logic, &item.caller, item.is_of_call);
            }
        }
        let endpoint = accesses.iter().rev().find_map(|access| Some(&*access.endpoint?.name));
        self.operations.push(OperationReport { operation: operation.to_string(), endpoint, items });
    }

    /// Each stage is compared for the requests that both sides bring that far.
    fn add_stages(
        &mut self,
        accesses: &Both<Rc<Access>>,
        stages: &[Stage; 4],
        direction: Direction,
        items: &mut Vec<Item>,
    ) {
        let has_grants = accesses.iter().any(|access| access.data().is_some());
        let grants = || accesses.iter().filter_map(|access| access.data()).flat_map(|data| &data.model.grants);
        let has_check = grants().any(|model| model.grant.check.is_some());
        let (mut given, mut told) = (ALWAYS, HashSet::default());
        for (index, stage) in stages.iter().enumerate() {
            let gap = self.logic.unless(stage.passed[direction.to], stage.passed[direction.from]);
            let gap = self.logic.all([given, gap]);
            given = self.logic.all([given, stage.passed[0], stage.passed[1]]);
            // A grant's `where` is one expression, so its tests of the caller and of the row are reported together.
            // With no `check`, the last stage is part of it too.
            let joined = has_grants && (index < 3 || !has_check);
            let shown = match joined {
                true => Stage {
                    passed: [0, 1].map(|it| self.logic.all(stages[..3].iter().map(|stage| stage.passed[it]))),
                    ..stages[2]
                },
                false => *stage,
            };
            for caller in self.logic.callers_of(gap).iter() {
                if joined && !told.insert(caller.clone()) {
                    continue;
                }
                let passed = shown.passed.map(|formula| self.logic.for_caller(formula, caller));
                let had_none = !self.logic.is_possible(passed[direction.from]);
                let others = shown.passed[direction.from];
                let is_certain = had_none
                    && (!self.logic.is_possible(others) || self.logic.asks_no_more_than(passed[direction.to], others));
                let object = match had_none && (index == 0 || joined) {
                    true if direction.to == 0 || passed[1] == ALWAYS => String::new(),
                    true => format!("if `{}`", self.words_for(passed[1])),
                    false => {
                        let [old, new] = passed.map(|formula| match formula {
                            ALWAYS => shown.unrestricted.to_owned(),
                            _ if !self.logic.is_possible(formula) => {
                                if shown.name == "rows" { "none" } else { "`false`" }.to_owned()
                            }
                            _ => format!("`{}`", self.words_for(formula)),
                        });
                        let same = if old == new { ", with other values or rules behind it" } else { "" };
                        format!("{}: was {old}, now {new}{same}", shown.name)
                    }
                };
                let kind = if is_certain { direction.certain } else { direction.possible };
                items.push(Item {
                    caller: caller.clone(),
                    kind,
                    verb: "",
                    object: object.into(),
                    is_of_call: index == 0,
                    is_remote: false,
                    source: None,
                });
            }
        }
    }

    fn add_facts(
        &mut self,
        accesses: &Both<Rc<Access>>,
        stages: &[Stage; 4],
        facts: &[Fact],
        direction: Direction,
        items: &mut Vec<Item>,
    ) {
        let [called, with_row] =
            [&stages[..1], &stages[..]].map(|them| self.logic.all(them.iter().flat_map(|it| it.passed)));
        let (plain, remote): (Vec<_>, Vec<_>) = facts.iter().partition(|fact| fact.weight != Weight::Remote);
        for fact in plain.into_iter().chain(remote) {
            // A `Remote` loss is worth the search only if there is nothing else to report.
            if fact.weight == Weight::Remote && !direction.certain.widens() && !items.is_empty() {
                break;
            }
            let gap = self.logic.unless(fact.granted[direction.to], fact.granted[direction.from]);
            let gap = self.logic.all([gap, fact.given, if fact.is_of_row { with_row } else { called }]);
            let object: Rc<str> = (&*fact.object).into();
            for caller in self.logic.callers_of(gap).iter() {
                let mut is_same = |formulas: Both<Formula>| {
                    formulas[0] == formulas[1] || {
                        self.logic.for_caller(formulas[0], caller) == self.logic.for_caller(formulas[1], caller)
                    }
                };
                let has_same_rows = stages[2..].iter().all(|stage| is_same(stage.passed));
                let before = self.logic.for_caller(fact.granted[direction.from], caller);
                let is_certain = fact.weight == Weight::Plain
                    && caller.is_known()
                    && self.keeps_conditions(accesses, caller, direction)
                    && (has_same_rows || !self.logic.is_possible(before));
                items.push(Item {
                    caller: caller.clone(),
                    kind: if is_certain { direction.certain } else { direction.possible },
                    verb: fact.verb,
                    object: object.clone(),
                    is_of_call: false,
                    is_remote: fact.weight == Weight::Remote,
                    source: None,
                });
            }
        }
    }

    /// Whether each condition of the caller's grants is still there, so that a change is not due to an edit of one.
    fn keeps_conditions(&mut self, accesses: &Both<Rc<Access>>, caller: &Caller, direction: Direction) -> bool {
        let [Some(from), Some(to)] = [direction.from, direction.to].map(|side| accesses[side].data()) else {
            return true;
        };
        let [from, to] = [from, to].map(|data| {
            let holding = data.model.grants.iter().map(|grant| self.logic.for_caller(grant.holds, caller));
            Vec::from_iter(holding.filter(|holds| *holds != NEVER))
        });
        from.iter().all(|holds| to.contains(holds))
    }

    fn words_for(&mut self, formula: Formula) -> Rc<str> {
        self.words.entry(formula).or_insert_with(|| self.logic.describe(formula).into()).clone()
    }

    /// Leaves out what follows from the rest, and joins the callers to whom the same happens.
    pub(super) fn finish(self) -> Vec<Change> {
        let mut plain: HashMap<_, Vec<_>> = HashMap::default();
        for told in &self.operations {
            for item in told.items.iter().filter(|item| !item.is_remote) {
                plain.entry(told.endpoint).or_default().push((&item.caller, item.kind.widens()));
            }
        }
        let plain: HashMap<_, HashSet<_>> =
            plain.into_iter().map(|(endpoint, all)| (endpoint, all.into_iter().collect())).collect();
        let everyone = self.logic.plain_callers();
        let mut changes = Vec::new();
        for told in &self.operations {
            let is_told =
                |caller: &Caller, widens| plain.get(&told.endpoint).is_some_and(|it| it.contains(&(caller, widens)));
            let is_implied = |item: &Item| {
                let alone = item
                    .caller
                    .roles()
                    .iter()
                    .filter(|_| item.caller.roles().len() > 1)
                    .map(|role| Caller::with_role(role));
                [item.caller.clone()]
                    .into_iter()
                    .chain(alone)
                    .any(|it| is_told(&it, true) || (!item.kind.widens() && is_told(&it, false)))
            };
            let gained: HashSet<_> =
                told.items.iter().filter(|it| it.kind.widens()).map(|it| (&it.caller, it.verb, &it.object)).collect();
            let is_repeat = |item: &Item| {
                item.kind == ChangeKind::MayLose && gained.contains(&(&item.caller, item.verb, &item.object))
            };
            let is_loss_of_set = |item: &Item| !item.kind.widens() && item.caller.roles().len() > 1;
            let is_needless = |item: &Item| match item.is_remote {
                true => is_implied(item),
                false if is_loss_of_set(item) => {
                    item.caller.roles().iter().any(|role| is_told(&Caller::with_role(role), false)) || is_repeat(item)
                }
                false => is_repeat(item),
            };
            let items = told.items.iter().filter(|item| !is_needless(item));
            changes.extend(join(&told.operation, items, &everyone));
        }
        changes
    }
}

/// A change for each sentence, with the objects of one verb in a list.
fn join<'i>(operation: &str, items: impl Iterator<Item = &'i Item>, everyone: &[Caller]) -> Vec<Change> {
    let mut sentences: BTreeMap<_, Vec<&Item>> = BTreeMap::new();
    for item in items {
        let own = if item.verb.is_empty() { &*item.object } else { "" };
        sentences.entry((item.kind, item.verb, own, &item.caller)).or_default().push(item);
    }
    let mut callers: BTreeMap<_, Vec<Caller>> = BTreeMap::new();
    for ((kind, verb, own, caller), items) in sentences {
        let objects = || Vec::from_iter(items.iter().map(|item| &*item.object)).join(", ");
        let detail = if verb.is_empty() { own.to_owned() } else { format!("{verb} {}", objects()) };
        callers.entry((kind, !verb.is_empty(), detail, items[0].source.clone())).or_default().push(caller.clone());
    }
    let change = |((kind, _, detail, source), callers): ((_, _, _, Option<Rc<_>>), Vec<Caller>)| Change {
        kind,
        who: who(&callers, everyone),
        callers,
        operation: operation.into(),
        detail,
        source: source.map(Rc::unwrap_or_clone),
    };
    callers.into_iter().map(change).collect()
}

fn who(callers: &[Caller], everyone: &[Caller]) -> String {
    let list = |callers: &mut dyn Iterator<Item = &Caller>| Vec::from_iter(callers.map(Caller::to_string)).join(", ");
    if !callers.contains(&Caller::other_role()) {
        return list(&mut callers.iter());
    }
    let spared: Vec<_> =
        everyone.iter().filter(|it| !it.is_anonymous() && callers.binary_search(it).is_err()).collect();
    let all = if callers.iter().any(Caller::is_anonymous) { "anyone" } else { "any role" };
    match spared.len() {
        0 => all.into(),
        few if few < callers.len() => format!("{all} but {}", list(&mut spared.into_iter())),
        _ => list(&mut callers.iter()),
    }
}
