//! Compares JSON values as they are written, with numbers taken exactly.

use std::borrow::Cow;

use foldhash::HashMap;

use crate::base::json::{Decimal, Node};

/// The members of an object, by key.
pub(super) struct Members<'a>(HashMap<Cow<'a, [u8]>, Node<'a>>);

impl<'a> Members<'a> {
    /// Anything but an object has none.
    pub(super) fn of(value: Option<Node<'a>>) -> Self {
        let members = value.filter(|value| value.is_object()).into_iter().flat_map(Node::items);
        Self(members.map(|member| (member.key(), member)).collect())
    }

    pub(super) fn get(&self, key: &[u8]) -> Option<Node<'a>> {
        self.0.get(key).copied()
    }
}

/// Whether two values say the same, however they are spelt.
pub(super) fn is_same(left: Node, right: Node) -> bool {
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

/// Whether any object in `value` gives a key twice.
pub(super) fn repeats_key(value: Node) -> bool {
    let mut objects = value.and_descendants().filter(|node| node.is_object());
    objects.any(|object| Members::of(Some(object)).0.len() < object.items().count())
}

pub(super) fn key_text(member: Node) -> String {
    String::from_utf8_lossy(&member.key()).into_owned()
}
