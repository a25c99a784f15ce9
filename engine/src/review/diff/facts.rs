//! What an operation grants besides its rows, such as fields and parameters, under each of two policies.

use std::{
    collections::{BTreeSet, VecDeque},
    ptr,
    rc::Rc,
};

use foldhash::{HashMap, HashSet};
use serde_json::{Value, json};
use sluicegate_crds::Mask;

use super::{Both, layout, settings};
use crate::{
    data::{CREATE, Operation, READ},
    review::{
        logic::{ALWAYS, Formula, Logic, NEVER},
        model::{Access, Conditions, DataModel, DataUse, Leaf, Model, Treatment, Writing, leaves},
    },
};

const READS: &str = "reads";
const WRITES: &str = "writes";

/// Something that is granted, such as reading one field.
#[derive(Clone)]
pub(super) struct Fact {
    /// Empty if `object` is a sentence of its own.
    pub(super) verb: &'static str,
    pub(super) object: String,
    pub(super) granted: Both<Formula>,
    /// It is compared only where this holds.
    pub(super) given: Formula,
    pub(super) weight: Weight,
    /// Whether it is about the operation's own rows, and so is compared only on those that both sides give.
    pub(super) is_of_row: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Weight {
    /// It is certain, unless the conditions on the rows have changed as well.
    Plain,
    /// It is never certain.
    Doubtful,
    /// It usually follows from another change. It is reported only for a caller with no other change at that endpoint.
    Remote,
}

impl Fact {
    pub(super) fn new(verb: &'static str, object: impl ToString, granted: Both<Formula>) -> Self {
        Self { verb, object: object.to_string(), granted, given: ALWAYS, weight: Weight::Plain, is_of_row: true }
    }

    pub(super) fn of_field(verb: &'static str, leaf: &Leaf, granted: Both<Formula>) -> Self {
        Self { weight: if leaf.is_named { Weight::Plain } else { Weight::Remote }, ..Self::new(verb, leaf, granted) }
    }

    /// A setting that may give more now.
    fn doubt(sentence: String) -> Self {
        Self { weight: Weight::Doubtful, is_of_row: false, ..Self::new("", sentence, [NEVER, ALWAYS]) }
    }

    pub(super) fn remote(self) -> Self {
        Self { weight: Weight::Remote, ..self }
    }
}

type ModelPair<'r> = Both<*const DataModel<'r>>;
type WritingKey<'r> = (&'static str, [*const DataModel<'r>; 2], Vec<String>);

pub(super) struct Facts<'a, 'r> {
    conditions: &'a mut Conditions<'r>,
    models: &'a mut Both<Option<Model<'r>>>,
    /// If the upstreams differ, that is reported once for the policy, and not for each operation.
    has_same_upstreams: bool,
    /// Caches, by what the facts follow from. Many operations share the same pair of DataPolicies.
    of_reads: HashMap<ModelPair<'r>, Rc<[Fact]>>,
    of_writes: HashMap<Both<WritingKey<'r>>, Rc<[Fact]>>,
}

impl<'a, 'r> Facts<'a, 'r> {
    pub(super) fn new(
        conditions: &'a mut Conditions<'r>,
        models: &'a mut Both<Option<Model<'r>>>,
        has_same_upstreams: bool,
    ) -> Self {
        Self { conditions, models, has_same_upstreams, of_reads: HashMap::default(), of_writes: HashMap::default() }
    }

    /// The facts whose formulas differ.
    pub(super) fn between(&mut self, accesses: &Both<Rc<Access<'r>>>) -> Vec<Fact> {
        if accesses.iter().any(|access| access.call == NEVER) {
            return Vec::new();
        }
        let names: BTreeSet<_> = accesses.iter().flat_map(|access| access.settings.keys().copied()).collect();
        let mut facts = Vec::new();
        for name in names {
            match accesses.each_ref().map(|access| access.settings.get(name)) {
                [old, new] if old == new => {}
                [Some(old), Some(new)] if name == "upstream" => {
                    facts.extend(
                        self.has_same_upstreams.then(|| Fact::doubt(format!("upstream: was `{old}`, now `{new}`"))),
                    );
                }
                _ => facts.extend((name != "upstream").then(|| Fact::doubt(format!("{name} changed")))),
            }
        }
        let dropped = accesses[0].lookup_limits.difference(&accesses[1].lookup_limits);
        let doubt =
            |path| Fact::doubt(format!("the row in {path} is looked up in another way, or not at all")).remote();
        facts.extend(BTreeSet::from_iter(dropped.map(|limit| limit.collection)).into_iter().map(doubt));
        let logic = &mut self.conditions.logic;
        let unredacted = accesses.each_ref().map(|access| logic.not(access.redacts));
        facts.push(Fact { weight: Weight::Doubtful, ..Fact::new(READS, "what a rule redacts", unredacted) });
        match accesses.each_ref().map(|access| &access.treatment) {
            [Treatment::Nothing, Treatment::Nothing] => {}
            [Treatment::Data(old), Treatment::Data(new)] => self.between_data([old, new], &mut facts),
            [Treatment::Filter(_), Treatment::Filter(_)] => between_filters(logic, accesses, &mut facts),
            treatments @ ([Treatment::Nothing, _] | [_, Treatment::Nothing]) => {
                let is_open = treatments.map(|it| matches!(it, Treatment::Nothing).into());
                facts.push(Fact {
                    is_of_row: false,
                    ..Fact::new("", "no filter or DataPolicy stands in the way", is_open)
                });
                read_facts(logic, treatments, &mut facts);
            }
            treatments => {
                facts.push(Fact::doubt("`data` and `resFil` have changed places".into()));
                read_facts(logic, treatments, &mut facts);
            }
        }
        facts.retain(|fact| fact.granted[0] != fact.granted[1]);
        facts
    }

    fn between_data(&mut self, uses: Both<&DataUse<'r>>, facts: &mut Vec<Fact>) {
        let mut read = self.of_reads(&uses.map(|data| data.readers.clone())).to_vec();
        self.of_nested(uses, &mut read);
        match uses[1].operation {
            Operation::List | Operation::Read => facts.extend(read),
            // The answer to a write is a row too, and the grants that hold on it need not be those of the write.
            _ => facts.extend(read.into_iter().map(|fact| Fact { is_of_row: false, ..fact.remote() })),
        }
        let writings = uses.map(DataUse::writing);
        if let [Some(old), Some(new)] = writings {
            facts.extend(self.of_writes([old, new]).iter().cloned());
        }
        let logic = &mut self.conditions.logic;
        let fields: BTreeSet<_> = uses.iter().flat_map(|data| &data.references).map(|(field, _)| *field).collect();
        for field in fields {
            let accepted = uses.map(|data| data.references.iter().find(|(own, _)| *own == field).map(|(_, it)| *it));
            let given = writings[1].map_or(NEVER, |writing| writing.touches(logic, field));
            let fact = Fact {
                given,
                ..Fact::new("sets", format!("{field} to more keys"), accepted.map(|it| it.unwrap_or(ALWAYS)))
            };
            facts.push(if accepted.contains(&None) { fact } else { fact.remote() });
        }
        let [old, new] = uses;
        if old.spec != new.spec || old.operation != new.operation || !old.model.has_grants_of(&new.model) {
            layout::add_facts(logic, uses, facts);
        }
    }

    /// What two DataPolicies show, whatever the endpoint.
    fn of_reads(&mut self, models: &Both<Rc<DataModel<'r>>>) -> Rc<[Fact]> {
        let logic = &mut self.conditions.logic;
        let work_out = || {
            let (models, mut facts) = (models.each_ref().map(|model| &**model), Vec::new());
            if models[0].has_grants_of(models[1]) {
                return facts.into();
            }
            for leaf in &leaves(models.iter().flat_map(|model| model.named())) {
                let clear = models.map(|model| model.shows(logic, leaf));
                facts.push(Fact::of_field(READS, leaf, clear));
                mask_facts(logic, models, leaf, clear, &mut facts);
            }
            facts.retain(|fact| fact.granted[0] != fact.granted[1]);
            facts.into()
        };
        self.of_reads.entry(models.each_ref().map(Rc::as_ptr)).or_insert_with(work_out).clone()
    }

    /// What two DataPolicies let a create or an update set.
    fn of_writes(&mut self, writings: Both<Writing<'_, 'r>>) -> Rc<[Fact]> {
        let logic = &mut self.conditions.logic;
        let work_out = || {
            let ([old, new], mut facts) = (writings, Vec::new());
            if old.writers.has_grants_of(new.writers) && old.readers.has_grants_of(new.readers) {
                return facts.into();
            }
            let is_create = new.action == CREATE;
            let named =
                writings.iter().flat_map(|it| it.writers.named().chain(it.writers.pinned().filter(|_| is_create)));
            let all = leaves(named);
            for leaf in &all {
                facts.push(Fact::of_field(WRITES, leaf, writings.map(|it| it.writes(logic, leaf, &all))));
                if is_create {
                    facts
                        .push(Fact::new("sets by a pin", leaf, writings.map(|it| it.sets(logic, leaf, &all))).remote());
                }
            }
            let at_once = writings.map(|it| it.writes_at_once(logic, &all));
            facts.push(Fact::new(WRITES, "several fields at once", at_once).remote());
            facts.retain(|fact| fact.granted[0] != fact.granted[1]);
            facts.into()
        };
        let key = writings.map(|it| (it.action, [it.writers, it.readers].map(ptr::from_ref), it.omitted.to_vec()));
        self.of_writes.entry(key).or_insert_with(work_out).clone()
    }

    /// The rows and fields of each pair of DataPolicies that is reached through `nested`, by the shortest way.
    fn of_nested(&mut self, uses: Both<&DataUse<'r>>, facts: &mut Vec<Fact>) {
        let top = uses.map(|data| data.readers.clone());
        let mut seen: HashSet<_> = [top.each_ref().map(|model| &*model.policy.name)].into_iter().collect();
        let mut waiting = VecDeque::from([(String::new(), top)]);
        while let Some((above, outer)) = waiting.pop_front() {
            let nested = outer.each_ref().map(|model| &model.policy.spec.nested);
            for field in nested.iter().flat_map(|nested| nested.keys()).collect::<BTreeSet<_>>() {
                let path = format!("{above}{field}");
                let [Some(old), Some(new)] = nested.map(|nested| nested.get(field)) else {
                    facts.push(nested_policy_changed(&mut self.conditions.logic, &outer[1], field, &path));
                    continue;
                };
                if !seen.insert([old, new]) {
                    continue;
                }
                let mut inner = |side: usize, name| {
                    self.models[side].as_mut()?.nested(self.conditions, name, &uses[side].environment)
                };
                let (Some(old), Some(new)) = (inner(0, old), inner(1, new)) else { continue };
                let (inner, logic) = ([old, new], &mut self.conditions.logic);
                // Each pair of DataPolicies is compared only once. If it may be nested in several places, assume that
                // the caller reaches one of them.
                let is_shared = nested[1].len() > 1 || !above.is_empty();
                let reaches =
                    outer.each_ref().map(|model| if is_shared { ALWAYS } else { model.reaches(logic, field) });
                let given = logic.any(reaches);
                let rows = inner.each_ref().map(|model| model.holds(logic, READ));
                facts.push(Fact {
                    given,
                    weight: Weight::Doubtful,
                    ..Fact::new(READS, format!("rows in {path}"), rows)
                });
                for fact in self.of_reads(&inner).iter() {
                    let given = self.conditions.logic.all([given, fact.given, rows[0], rows[1]]);
                    facts.push(Fact { given, object: format!("{} in {path}", fact.object), ..fact.clone() });
                }
                waiting.push_back((format!("{path}."), inner));
            }
        }
    }
}

/// A field has come into `nested`, or has left it.
fn nested_policy_changed(logic: &mut Logic, new: &DataModel, field: &str, path: &str) -> Fact {
    let limits_at_any_depth = new
        .policy
        .spec
        .grants
        .iter()
        .any(|grant| grant.hide.iter().flatten().chain(grant.mask.keys()).any(|name| !name.contains('.')));
    let given = new.reaches(logic, field);
    match (new.policy.spec.nested.contains_key(field), limits_at_any_depth) {
        (false, _) => Fact { given, ..Fact::doubt(format!("{path} is no longer `nested`")) },
        (true, true) => {
            Fact { given, ..Fact::doubt(format!("{path} is now `nested`, so names without a dot stop at it")) }
        }
        (true, false) => Fact { given, granted: [ALWAYS, NEVER], ..Fact::doubt(format!("{path} is now `nested`")) },
    }
}

/// A mask is compared only where neither side shows more of the value.
fn mask_facts(logic: &mut Logic, models: Both<&DataModel>, leaf: &Leaf, clear: Both<Formula>, facts: &mut Vec<Fact>) {
    let shows_more = logic.any(clear);
    let (mut given, mut partly) = (logic.not(shows_more), Vec::new());
    for mask in [Mask::Last4, Mask::Email, Mask::Redact] {
        let masked = models.map(|model| model.masks(logic, leaf, |it| it == mask));
        if mask == Mask::Redact {
            let shows_more = logic.any(partly.drain(..));
            given = logic.unless(given, shows_more);
        }
        partly.extend(masked);
        let fact = Fact::of_field(READS, leaf, masked);
        facts.push(Fact { given, object: format!("{leaf} masked as {}", mask.name()), ..fact });
    }
}

/// The fields that are read clear, for any two treatments.
fn read_facts(logic: &mut Logic, treatments: Both<&Treatment>, facts: &mut Vec<Fact>) {
    let mut named = Vec::new();
    for treatment in treatments {
        match treatment {
            Treatment::Nothing => {}
            Treatment::Filter(filter) => named.extend(filter.named()),
            Treatment::Data(data) => named.extend(data.model.named()),
        }
    }
    for leaf in leaves(named) {
        let shown = treatments.map(|treatment| match treatment {
            Treatment::Nothing => ALWAYS,
            Treatment::Filter(filter) => filter.shows(logic, &leaf),
            Treatment::Data(data) => data.readers.shows(logic, &leaf),
        });
        facts.push(Fact::of_field(READS, &leaf, shown));
    }
}

fn between_filters(logic: &mut Logic, accesses: &Both<Rc<Access>>, facts: &mut Vec<Fact>) {
    let treatments = accesses.each_ref().map(|access| &access.treatment);
    let [Treatment::Filter(old), Treatment::Filter(new)] = treatments else { return };
    if old != new {
        read_facts(logic, treatments, facts);
        let around = Leaf::around_rows();
        facts.push(Fact {
            is_of_row: false,
            ..Fact::of_field(READS, &around, [old, new].map(|it| it.shows(logic, &around)))
        });
        let unfiltered = Fact::new("gets", "the body unfiltered (failOpen)", [old.fails_open, new.fails_open]);
        facts.push(Fact { is_of_row: false, weight: Weight::Doubtful, ..unfiltered });
    }
    let specs = accesses.each_ref().map(|access| access.endpoint.map(|endpoint| &endpoint.spec));
    let [Some(old), Some(new)] = specs else { return };
    if (&old.response, old.dialect) == (&new.response, new.dialect) {
        return;
    }
    let kept = [old, new].map(|spec| spec.response.as_ref().and_then(|response| response.keep.as_ref()));
    let members = kept.into_iter().flatten().flatten().flat_map(|name| Leaf::spellings(name));
    for member in BTreeSet::from_iter(members) {
        let keeps = kept.map(|names| names.is_none_or(|names| member.is_within(names)).into());
        facts.push(Fact { is_of_row: false, ..Fact::of_field("gets", &member, keeps) });
    }
    let keeps_all = kept.map(|names| names.is_none().into());
    facts.push(Fact { is_of_row: false, ..Fact::new("gets", "any other member around the rows", keeps_all) });
    let [old, new] = [old, new].map(
        |spec| json!({"response": {"rowsAt": spec.response.as_ref().map(|it| &it.rows_at)}, "dialect": spec.dialect}),
    );
    facts.extend(doubts([&old, &new]));
}

pub(super) fn doubts(values: Both<&Value>) -> impl Iterator<Item = Fact> + use<> {
    let mut found = Vec::new();
    settings::differences(&mut Vec::new(), values, &mut found);
    found.into_iter().map(|(_, sentence)| Fact::doubt(sentence))
}
