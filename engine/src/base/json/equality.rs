//! Compares JSON values, with numbers taken exactly.

use std::borrow::Cow;

use foldhash::HashMap;

use super::{Decimal, Node, Outline};

/// Among this many members, a search is quicker than making a table.
const FEW_MEMBERS: usize = 16;

/// The members of an object, by key. Of two with one key, the last counts.
pub(crate) enum Members<'a> {
    None,
    Few(Node<'a>),
    Many(HashMap<Cow<'a, [u8]>, Node<'a>>),
}

impl<'a> Members<'a> {
    /// Anything but an object has none.
    pub(crate) fn of(value: Option<Node<'a>>) -> Self {
        let Some(object) = value.filter(|value| value.is_object()) else { return Self::None };
        let count = object.items().count();
        if count <= FEW_MEMBERS {
            return Self::Few(object);
        }
        let mut by_key = HashMap::with_capacity_and_hasher(count, Default::default());
        by_key.extend(object.items().map(|member| (member.key(), member)));
        Self::Many(by_key)
    }

    /// How many distinct keys there are.
    pub(crate) fn count(&self) -> usize {
        match self {
            Self::None => 0,
            Self::Few(object) => {
                let is_first = |(place, member): &(usize, Node)| {
                    let key = member.key();
                    !object.items().take(*place).any(|earlier| earlier.has_key(&key))
                };
                object.items().enumerate().filter(is_first).count()
            }
            Self::Many(by_key) => by_key.len(),
        }
    }

    pub(crate) fn get(&self, key: &[u8]) -> Option<Node<'a>> {
        match self {
            Self::None => None,
            Self::Few(object) => object.items().filter(|member| member.has_key(key)).last(),
            Self::Many(by_key) => by_key.get(key).copied(),
        }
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
    fn few_members_are_found_as_many_are() {
        for others in [0, FEW_MEMBERS] {
            let others: String = (0..others).map(|number| format!(r#""k{number}": 0, "#)).collect();
            let text = format!(r#"{{{others}"a": 1, "b": 2, "\u0061": 3}}"#);
            let outline = Outline::of(&text).unwrap();
            let members = Members::of(Some(outline.top()));
            assert_eq!(members.count(), outline.top().items().count() - 1);
            assert_eq!([b"a", b"c"].map(|key| members.get(key).map(Node::json)), [Some(&b"3"[..]), None]);
        }
    }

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
