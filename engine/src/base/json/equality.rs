//! Compares JSON values, with numbers taken exactly.

use std::borrow::Cow;

use foldhash::HashMap;

use super::{Decimal, Node, Outline};

/// The members of an object, by key.
pub(crate) struct Members<'a>(HashMap<Cow<'a, [u8]>, Node<'a>>);

impl<'a> Members<'a> {
    /// Anything but an object has none.
    pub(crate) fn of(value: Option<Node<'a>>) -> Self {
        let Some(members) = value.filter(|value| value.is_object()).map(Node::items) else {
            return Self(HashMap::default());
        };
        let mut by_key = HashMap::with_capacity_and_hasher(members.clone().count(), Default::default());
        by_key.extend(members.map(|member| (member.key(), member)));
        Self(by_key)
    }

    /// How many distinct keys there are.
    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn get(&self, key: &[u8]) -> Option<Node<'a>> {
        self.0.get(key).copied()
    }
}

/// Whether two values say the same, however they are spelt.
pub(crate) fn is_same(left: Node, right: Node) -> bool {
    if left.json() == right.json() {
        return true;
    }
    let has_as_many = || left.items().count() == right.items().count();
    match (left.first_byte(), right.first_byte()) {
        (b'{', b'{') => {
            let members = Members::of(Some(right));
            has_as_many() && left.items().all(|left| members.get(&left.key()).is_some_and(|right| is_same(left, right)))
        }
        (b'[', b'[') => has_as_many() && left.items().zip(right.items()).all(|(left, right)| is_same(left, right)),
        (b'"', b'"') => left.scalar_text() == right.scalar_text(),
        _ => Decimal::parse(left.json()).is_some_and(|number| Decimal::parse(right.json()) == Some(number)),
    }
}

/// Whether two texts are JSON, and [say the same](is_same).
pub(crate) fn is_same_text(left: &str, right: &str) -> bool {
    matches!((Outline::of(left), Outline::of(right)), (Ok(left), Ok(right)) if is_same(left.top(), right.top()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spelling_does_not_matter_and_digits_do() {
        for (left, right, expected) in [
            (r#"{"a": [1, "é"], "b": null}"#, r#" {"b":null,"\u0061":[1.0,"\u00e9"]}"#, true),
            ("100", "1e2", true),
            ("9007199254740993", "9007199254740992", false),
            ("1", r#""1""#, false),
            ("[1, 2]", "[2, 1]", false),
            (r#"{"a": 1}"#, r#"{"a": 1, "b": 1}"#, false),
            ("prose", "prose", false),
        ] {
            assert_eq!([is_same_text(left, right), is_same_text(right, left)], [expected; 2], "{left} and {right}");
        }
    }
}
