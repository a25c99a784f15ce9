//! What a DataPolicy means, written plainly on trees. It shares no code with the filter that is held to it.

use serde_json::{Value, json};

use crate::filter::reference::{Json, unquote};

pub(super) const CALLER: &str = "ada";
pub(super) const TENANT: &str = "t";

/// The DataPolicies of one case. The first governs the collection.
#[derive(Clone)]
pub(super) struct Model {
    pub(super) policies: Vec<Policy>,
    pub(super) roles: Vec<&'static str>,
}

#[derive(Clone)]
pub(super) struct Policy {
    pub(super) grants: Vec<Grant>,
    /// Each `nested` field, with the index of its DataPolicy.
    pub(super) nested: Vec<(&'static str, usize)>,
}

#[derive(Clone, Default)]
pub(super) struct Grant {
    pub(super) role: &'static str,
    pub(super) actions: Vec<&'static str>,
    pub(super) terms: Vec<Term>,
    pub(super) check: Option<Vec<Term>>,
    pub(super) show: Option<Vec<&'static str>>,
    pub(super) hide: Vec<&'static str>,
    pub(super) mask: Vec<(&'static str, &'static str)>,
    pub(super) write: Vec<&'static str>,
}

/// A term in CEL, the field that it reads, and the same term in Rust.
#[derive(Clone, Copy)]
pub(super) struct Term(pub(super) &'static str, pub(super) &'static str, fn(&Value) -> bool);

pub(super) const TERMS: [Term; 6] = [
    Term("row.tenant == request.claims.tenant", "tenant", |tenant| tenant == TENANT),
    Term("principal == row.owner", "owner", |owner| owner == CALLER),
    Term("row.state == 'open'", "state", |state| state == "open"),
    Term("row.level < 2", "level", |level| level.as_f64().is_some_and(|level| level < 2.0)),
    Term("row.state in ['open', 'draft']", "state", |state| state == "open" || state == "draft"),
    Term("row.owner.startsWith('a')", "owner", |owner| owner.as_str().is_some_and(|owner| owner.starts_with('a'))),
];

type Path = Vec<Vec<u8>>;

#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Clear,
    Masked(&'static str),
    Absent,
}

/// The grants that hold on a row around the current place.
#[derive(Clone)]
struct Holder<'m> {
    grants: Vec<&'m Grant>,
    /// From that row to here.
    path: Path,
    /// How many keys of the path lead to a nested row, below which names without a dot do not match.
    own_keys: Option<usize>,
}

impl Model {
    pub(super) fn spec(&self, index: usize) -> Value {
        let cel = |terms: &[Term]| terms.iter().map(|term| term.0).chain(["true"]).collect::<Vec<_>>().join(" && ");
        let grant = |grant: &Grant| {
            json!({
                "roles": [grant.role], "actions": grant.actions, "where": cel(&grant.terms),
                "check": grant.check.as_deref().map(cel), "write": grant.write, "show": grant.show,
                "hide": grant.show.is_none().then_some(&grant.hide), "mask": Value::from_iter(grant.mask.clone()),
            })
        };
        let Policy { grants, nested } = &self.policies[index];
        let nested = nested.iter().map(|(field, index)| (*field, format!("d{index}")));
        json!({"grants": Value::from_iter(grants.iter().map(grant)), "nested": Value::from_iter(nested)})
    }

    pub(super) fn applying(&self, policy: usize, action: &str) -> impl Iterator<Item = &Grant> {
        let is_callers = |grant: &Grant| grant.role == "*" || self.roles.contains(&grant.role);
        self.policies[policy].grants.iter().filter(move |grant| grant.actions.contains(&action) && is_callers(grant))
    }

    pub(super) fn holding(&self, policy: usize, action: &str, row: &Json) -> Vec<&Grant> {
        self.applying(policy, action).filter(|grant| are_true(&grant.terms, row)).collect()
    }

    /// What the caller sees of a row of the collection.
    pub(super) fn see(&self, row: &Json) -> Option<String> {
        self.see_row(0, row, &[])
    }

    /// Whether the caller would see a scalar at `path` clear.
    pub(super) fn is_clear(&self, row: &Json, path: &[String]) -> bool {
        let path = path.iter().map(|key| key.as_bytes().to_vec()).collect();
        Holder { grants: self.holding(0, "read", row), path, own_keys: None }.cell(false) == Cell::Clear
    }

    fn see_row(&self, policy: usize, row: &Json, outer: &[Holder]) -> Option<String> {
        let own = Holder { grants: self.holding(policy, "read", row), path: Path::new(), own_keys: None };
        let outer = outer.iter().map(|it| Holder { own_keys: it.own_keys.or(Some(it.path.len())), ..it.clone() });
        (!own.grants.is_empty()).then(|| self.see_members(policy, row, &Vec::from_iter(outer.chain([own]))))
    }

    fn see_members(&self, policy: usize, object: &Json, holders: &[Holder]) -> String {
        let Json::Object(members) = object else { unreachable!("a row is an object") };
        let seen = members.iter().filter_map(|(key, value)| {
            let mut holders = holders.to_vec();
            holders.iter_mut().for_each(|holder| holder.path.push(unquote(key)));
            let is_hidden_row =
                || self.nested_policy(policy, &holders, value).is_some_and(|it| self.see_row(it, value, &[]).is_none());
            let seen = match strictest(&holders, value) {
                Cell::Absent => return None,
                _ if is_hidden_row() => "null".into(),
                Cell::Masked(mask) => masked(mask, value),
                Cell::Clear => self.see_value(policy, value, &holders)?,
            };
            Some(format!("{key}:{seen}"))
        });
        format!("{{{}}}", Vec::from_iter(seen).join(","))
    }

    fn see_value(&self, policy: usize, value: &Json, holders: &[Holder]) -> Option<String> {
        match (value, self.nested_policy(policy, holders, value)) {
            (_, Some(nested)) => self.see_row(nested, value, holders),
            (Json::Object(_), _) => Some(self.see_members(policy, value, holders)),
            (Json::Array(elements), _) => {
                let seen = elements.iter().filter_map(|element| self.see_value(policy, element, holders));
                Some(format!("[{}]", Vec::from_iter(seen).join(",")))
            }
            (Json::Scalar(text), _) => (strictest(holders, value) == Cell::Clear).then(|| (*text).to_owned()),
        }
    }

    /// The DataPolicy of `value`, if that is an object at a `nested` field.
    fn nested_policy(&self, policy: usize, holders: &[Holder], value: &Json) -> Option<usize> {
        let path = &holders.last()?.path;
        let nested = self.policies[policy].nested.iter().find(|(field, _)| spellings(field).contains(path));
        nested.map(|(_, policy)| *policy).filter(|_| matches!(value, Json::Object(_)))
    }
}

pub(super) fn are_true(terms: &[Term], row: &Json) -> bool {
    terms.iter().all(|Term(_, field, is_true)| match &row.all(field)[..] {
        [Json::Scalar(text)] => serde_json::from_str(text).is_ok_and(|value| is_true(&value)),
        _ => false,
    })
}

fn strictest(holders: &[Holder], value: &Json) -> Cell {
    let cells = holders.iter().map(|holder| holder.cell(!matches!(value, Json::Scalar(_))));
    cells.fold(Cell::Clear, |one, other| match (one, other) {
        (Cell::Absent, _) | (_, Cell::Absent) => Cell::Absent,
        (Cell::Clear, cell) | (cell, Cell::Clear) => cell,
        _ if one == other => one,
        _ => Cell::Masked("redact"),
    })
}

impl Holder<'_> {
    /// Clear if one grant shows it clear, else masked as the first that masks it says, else absent.
    fn cell(&self, is_container: bool) -> Cell {
        let cells = || self.grants.iter().map(|grant| self.cell_under(grant, is_container));
        cells().find(|cell| *cell == Cell::Clear).or(cells().find(|cell| *cell != Cell::Absent)).unwrap_or(Cell::Absent)
    }

    fn cell_under(&self, grant: &Grant, is_container: bool) -> Cell {
        let is_at = |field: &str, length: usize| match field.contains('.') {
            true => spellings(field).contains(&self.path[..length].to_vec()),
            false => self.path[length - 1] == field.as_bytes() && self.own_keys.is_none_or(|own| length <= own),
        };
        let shown: Option<Vec<_>> = grant.show.as_ref().map(|show| show.iter().flat_map(|it| spellings(it)).collect());
        let is_shown = shown.as_ref().is_none_or(|shown| shown.iter().any(|field| self.path.starts_with(field)));
        let is_on_the_way = shown.iter().flatten().any(|field| field.starts_with(&self.path));
        let mask_at = |length| {
            let masks = grant.mask.iter().filter(|(field, _)| is_at(field, length));
            masks.max_by_key(|(field, _)| field.contains('.')).map(|(_, mask)| *mask)
        };
        let length = self.path.len();
        if (1..=length).any(|length| grant.hide.iter().any(|field| is_at(field, length)))
            || (1..length).any(|length| mask_at(length).is_some())
            || !(is_shown || is_on_the_way)
        {
            return Cell::Absent;
        }
        mask_at(length).map_or(if is_shown || is_container { Cell::Clear } else { Cell::Absent }, Cell::Masked)
    }
}

fn spellings(field: &str) -> [Path; 2] {
    [field.split('.').map(|key| key.as_bytes().to_vec()).collect(), vec![field.as_bytes().to_vec()]]
}

fn masked(mask: &str, value: &Json) -> String {
    let text = match value {
        Json::Scalar("null") => return "null".into(),
        Json::Scalar(number) if !number.starts_with('"') => Some((*number).to_owned()),
        other => other.text(),
    };
    let characters: Vec<_> = text.iter().flat_map(|text| text.chars()).collect();
    let address = text.as_deref().and_then(|text| text.split_once('@')).filter(|(local, domain)| {
        let is_name = domain.chars().all(|character| character.is_alphanumeric() || ".-_".contains(character));
        !local.is_empty() && !local.contains(char::is_whitespace) && !domain.is_empty() && is_name
    });
    let masked = match (mask, address) {
        ("last4", _) if characters.len() >= 8 => {
            format!("****{}", String::from_iter(&characters[characters.len() - 4..]))
        }
        ("email", Some((_, domain))) => format!("{}***@{domain}", characters[0]),
        _ => "****".into(),
    };
    json!(masked).to_string()
}
