//! The keys of the objects in a write.

use crate::base::json::{Members, Node};

/// Whether any object in `value` gives a key twice.
pub(super) fn repeats_key(value: Node) -> bool {
    let mut objects = value.and_descendants().filter(|node| node.is_object());
    objects.any(|object| Members::of(Some(object)).count() < object.items().count())
}

pub(super) fn key_text(member: Node) -> String {
    String::from_utf8_lossy(&member.key()).into_owned()
}
