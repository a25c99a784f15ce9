//! Makes DataPolicies, rows and requests out of arbitrary bytes. The vocabulary is tiny, so that they often meet.

use serde_json::{Value, json};

use super::model::{CALLER, Grant, Model, Policy, TENANT, TERMS, Term};
use crate::filter::reference::Dice;

const FIELDS: [&str; 16] = [
    "pay",
    "pay",
    "mail",
    "owner",
    "state",
    "level",
    "info",
    "info.pay",
    "info.bio",
    "lines",
    "lines.pay",
    "boss",
    "boss.pay",
    "boss.info.bio",
    "tenant",
    "boss_id",
];
const KEYS: [&str; 10] = ["tenant", "owner", "state", "level", "pay", "mail", "info", "lines", "boss", "boss_id"];

/// A value that the API refuses, with an error that repeats all that it was sent.
pub(super) const INVALID: &str = "invalid";

impl Dice<'_> {
    pub(super) fn model(&mut self) -> Model {
        let roles = self.pick(&[&["x"][..], &["x", "y"], &["x", "y"]]).to_vec();
        Model { policies: vec![self.policy(true), self.policy(false)], roles }
    }

    fn policy(&mut self, is_written: bool) -> Policy {
        let mut grants = vec![self.reader("x")];
        grants.extend(self.up_to(2, |dice| dice.any_role(Self::reader)));
        // What one grant hides, another mostly shows. A field that they all keep back gives the twins room to differ.
        let secret = self.pick(&["pay", "pay", "owner", "info.pay", "lines.pay", "mail"]);
        let kept_back = self.pick(&[3, 3, 1]);
        for grant in grants.iter_mut().take(kept_back) {
            match &mut grant.show {
                Some(show) => show.retain(|field| *field != secret),
                None => grant.hide.push(secret),
            }
            grant.mask.retain(|(field, _)| *field != secret);
        }
        if is_written {
            grants.push(self.writer("x"));
            grants.extend(self.up_to(1, |dice| dice.any_role(Self::writer)));
        }
        let nested =
            self.pick(&[&[("boss", 0)][..], &[("boss", 1)], &[], &[("boss", 0), ("lines", 1), ("info.boss", 1)]]);
        Policy { grants, nested: nested.to_vec() }
    }

    fn any_role(&mut self, make: fn(&mut Self, &'static str) -> Grant) -> Grant {
        let role = self.pick(&["x", "y", "*"]);
        make(self, role)
    }

    fn terms(&mut self) -> Vec<Term> {
        self.up_to(2, |dice| TERMS[dice.pick(&[0, 0, 0, 1, 1, 2, 3, 4, 5])])
    }

    fn fields(&mut self, most: usize) -> Vec<&'static str> {
        self.up_to(most, |dice| dice.pick(&FIELDS))
    }

    fn reader(&mut self, role: &'static str) -> Grant {
        let mut grant = Grant { role, actions: vec!["read"], terms: self.terms(), ..Grant::default() };
        let mut masked = self.fields(2);
        masked.dedup();
        match self.below(4) {
            1 => grant.show = Some([vec!["id"], self.fields(7), masked.clone()].concat()),
            _ => grant.hide = self.fields(3),
        }
        grant.mask = masked.into_iter().map(|field| (field, self.pick(&["redact", "last4", "email"]))).collect();
        grant
    }

    fn writer(&mut self, role: &'static str) -> Grant {
        let actions = self.pick(&[&["create", "update", "delete"][..], &["create", "update"], &["update"]]).to_vec();
        let (terms, check) = (self.terms(), (self.below(3) == 1).then(|| self.terms()));
        let share = self.pick(&[2, 5, 8]);
        let write = FIELDS.into_iter().filter(|_| self.below(10) < share).collect();
        Grant { role, actions, terms, check, write, ..Grant::default() }
    }

    pub(super) fn row(&mut self, id: u64, depth: usize) -> Value {
        let members = KEYS.map(|key| (self.below(10) != 1).then(|| (key, self.value_of(key, depth))));
        [("id", json!(id))].into_iter().chain(members.into_iter().flatten()).collect()
    }

    fn value_of(&mut self, key: &str, depth: usize) -> Value {
        match key {
            "tenant" => self.pick(&[TENANT, TENANT, TENANT, "other"]).into(),
            "owner" => self.pick(&[CALLER, CALLER, "al", "bo"]).into(),
            "state" => self.pick(&["open", "open", "draft", "done"]).into(),
            "level" => self.below(3).into(),
            "boss_id" | "id" => (1 + self.below(5)).into(),
            "info" | "lines" | "boss" if self.below(8) == 1 => Value::Null,
            "info" => self.members(&["pay", "bio", "mail"]),
            "lines" => self.up_to(2, |dice| dice.members(&["pay", "qty", "owner"])).into(),
            "boss" if depth > 0 => self.row(9, depth - 1),
            _ => {
                self.pick(&[json!(1), json!(2), json!(123_456_789), json!("a@x.test"), json!("ab@x.test"), json!(null)])
            }
        }
    }

    fn members(&mut self, keys: &[&str]) -> Value {
        let member =
            |key: &&str| if self.below(4) == 1 { None } else { Some(((*key).to_owned(), self.value_of(key, 0))) };
        keys.iter().filter_map(member).collect()
    }

    /// Sets or removes one member, at any depth.
    pub(super) fn edit(&mut self, value: &mut Value) {
        match value {
            Value::Array(elements) if !elements.is_empty() => {
                let place = self.below(elements.len());
                self.edit(&mut elements[place]);
            }
            Value::Object(members) => {
                let key =
                    if members.contains_key("id") { self.pick(&KEYS) } else { self.pick(&["pay", "bio", "mail"]) };
                match (members.get_mut(key), self.below(8)) {
                    (Some(inner), 2..) if inner.is_object() || inner.is_array() => self.edit(inner),
                    (Some(_), 1) => drop(members.shift_remove(key)),
                    _ => drop(members.insert(key.into(), self.value_of(key, 1))),
                }
            }
            _ => {}
        }
    }

    pub(super) fn query(&mut self) -> String {
        let parameters = self.up_to(2, |dice| {
            dice.pick(&[
                "page=1",
                "page=2",
                "tenant=t",
                "tenant=other",
                "owner=ada",
                "owner=ada",
                "owner=bo",
                "state=open",
                "pay=1",
                "pay=2",
                "info_pay=1",
                "boss_pay=1",
                "q=ab",
                "sort=pay",
                "sort=-mail",
                "sort=level,-owner",
                "fields=pay",
            ])
        });
        parameters.join("&")
    }

    /// The body of a write: a few fields, or a form that was filled from what the caller saw.
    pub(super) fn written(&mut self, seen: Option<Value>) -> Value {
        let Some(mut form) = seen.filter(|_| self.below(2) == 1) else {
            let mut keys = self.up_to(1, |dice| dice.pick(&KEYS));
            keys.push(self.pick(&["pay", "mail", "info", "owner", "state", "lines", "boss_id", "level", "id"]));
            return keys.into_iter().map(|key| (key, self.value_of(key, 1))).collect();
        };
        match self.below(7) {
            0 => {}
            1 => form[self.pick(&["mail", "pay"])] = INVALID.into(),
            2 => form[self.pick(&["info", "info", "lines"])] = Value::Null,
            _ => self.edit(&mut form),
        }
        form
    }
}

#[cfg(test)]
impl Dice<'_> {
    /// A list of rows, written in any of the ways that JSON allows, with repeated keys too.
    pub(super) fn irregular_list(&mut self) -> String {
        let rows = self.up_to(4, |dice| if dice.below(10) == 1 { json!([1]) } else { dice.row(1, 2) });
        self.spell(&rows.into())
    }

    fn spell(&mut self, value: &Value) -> String {
        let (items, [open, close]): (Vec<_>, _) = match value {
            Value::Array(elements) => (elements.iter().map(|element| self.spell(element)).collect(), ['[', ']']),
            Value::Object(members) => (members.iter().map(|member| self.spell_member(member)).collect(), ['{', '}']),
            _ if self.below(24) == 1 => {
                return self.pick(&["1.0", r#""\u0074""#, "[2,{\"pay\":[]}]", "{\"boss\":{}}", r#""\ud800""#]).into();
            }
            scalar => return scalar.to_string(),
        };
        let space = if self.below(24) == 1 { "\n " } else { "" };
        format!("{open}{space}{}{space}{close}", items.join(&format!("{space},{space}")))
    }

    fn spell_member(&mut self, (key, value): (&String, &Value)) -> String {
        let value = self.spell(value);
        match self.below(40) {
            1 => format!("\"{key}\":{value},\"{key}\" : {value}"),
            2 => format!("\"{}\":{value}", key.replace('a', r"\u0061")),
            3 => format!("\"info.{key}\":{value}"),
            _ => format!("\"{key}\":{value}"),
        }
    }
}
