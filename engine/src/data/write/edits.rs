//! What a body changes in a stored row, told from what the caller sees of that row.

use std::{borrow::Cow, collections::BTreeMap};

use super::value::key_text;
use crate::{
    base::json::{Members, Node, is_same},
    data::mask::REDACTED,
};

/// The changes to one object, by key.
pub(super) struct Edits<'a>(BTreeMap<Cow<'a, [u8]>, Edit<'a>>);

struct Edit<'a> {
    /// The member of the body.
    given: Node<'a>,
    /// The changes inside it, where the body and the stored row both have an object. With `None` it replaces.
    inside: Option<Edits<'a>>,
}

/// One field that gets a new value.
pub(super) struct Change<'a> {
    pub(super) path: Vec<String>,
    pub(super) value: Node<'a>,
    pub(super) stored: Option<Node<'a>>,
    seen: Option<Node<'a>>,
}

impl Change<'_> {
    /// Whether it replaces an array or object of which the caller does not see all.
    pub(super) fn erases_hidden_part(&self) -> bool {
        self.stored.is_some_and(|stored| stored.is_container() && !self.seen.is_some_and(|seen| is_same(stored, seen)))
    }
}

impl<'a> Edits<'a> {
    /// Compares object by object, and lists each change. What is not seen always is one, so that a guess tells nothing.
    pub(super) fn between(
        given: Node<'a>,
        (stored, seen): (Node<'a>, Option<Node<'a>>),
        path: &[String],
        changes: &mut Vec<Change<'a>>,
    ) -> Self {
        let (stored, seen, mut edits) = (Members::of(Some(stored)), Members::of(seen), BTreeMap::new());
        for given in given.items() {
            let (key, path) = (given.key(), || [path, &[key_text(given)]].concat());
            let (stored, seen) = (stored.get(&key), seen.get(&key));
            let is_merged = given.is_object() && (seen.is_some_and(Node::is_object) || given.items().next().is_some());
            let inside = match stored.filter(|stored| is_merged && stored.is_object()) {
                Some(stored) => Some(Self::between(given, (stored, seen), &path(), changes)),
                None if seen.is_some_and(|seen| is_same(given, seen)) => continue,
                None => {
                    changes.push(Change { path: path(), value: given, stored, seen });
                    None
                }
            };
            edits.insert(key, Edit { given, inside });
        }
        Self(edits)
    }

    /// Appends the edited object, with those of its members that `is_wanted`. The rest keeps its spelling.
    pub(super) fn apply(&self, stored: Node, is_wanted: &dyn Fn(&[u8]) -> bool, output: &mut Vec<u8>) {
        let known = Members::of(Some(stored));
        let added = self.0.iter().filter(|(key, _)| known.get(key).is_none()).map(|(_, edit)| edit.given);
        output.push(b'{');
        for (index, member) in stored.items().chain(added).filter(|member| is_wanted(&member.key())).enumerate() {
            output.extend((index > 0).then_some(b','));
            output.extend_from_slice(&member.source()[member.key_span()]);
            output.push(b':');
            match self.0.get(&*member.key()) {
                Some(Edit { inside: Some(inside), .. }) => inside.apply(member, &|_| true, output),
                Some(Edit { given, .. }) => output.extend_from_slice(given.json()),
                None => output.extend_from_slice(member.json()),
            }
        }
        output.push(b'}');
    }

    /// Whether the members that `is_wanted` keep a stored value that the caller does not see.
    pub(super) fn keep_hidden_value(
        &self,
        stored: Node,
        seen: Option<Node>,
        is_wanted: &dyn Fn(&[u8]) -> bool,
    ) -> bool {
        let seen = Members::of(seen);
        stored.items().filter(|member| is_wanted(&member.key())).any(|member| {
            match (self.0.get(&*member.key()), seen.get(&member.key())) {
                (Some(Edit { inside: Some(inside), .. }), seen) => inside.keep_hidden_value(member, seen, &|_| true),
                (Some(_), _) => false,
                (None, seen) => !seen.is_some_and(|seen| is_same(member, seen)),
            }
        })
    }

    /// The first field that shows a stored value `after` the edits, and did not `before`.
    pub(super) fn first_revealed(&self, after: Node, before: Option<Node>, stored: Option<Node>) -> Option<String> {
        let (before, stored) = (Members::of(before), Members::of(stored));
        after.items().find_map(|after| {
            let (before, stored) = (before.get(&after.key()), stored.get(&after.key()));
            let inner = match self.0.get(&*after.key()) {
                Some(Edit { inside: Some(inside), .. }) if after.is_object() => {
                    inside.first_revealed(after, before, stored)
                }
                Some(_) => None,
                None => return (!shows_no_more(after, before, stored)).then(|| key_text(after)),
            };
            inner.map(|inner| format!("{}.{inner}", key_text(after)))
        })
    }
}

/// Whether one view of an unchanged value tells nothing that an earlier view did not.
fn shows_no_more(after: Node, before: Option<Node>, stored: Option<Node>) -> bool {
    let Some(before) = before else { return false };
    if stored.is_some_and(|stored| is_same(before, stored)) || (after.json() == REDACTED && !before.is_null()) {
        return true;
    }
    let count = |array: Node| array.items().count();
    match (after.first_byte(), before.first_byte()) {
        (b'{', b'{') => {
            let (before, stored) = (Members::of(Some(before)), Members::of(stored));
            after.items().all(|after| shows_no_more(after, before.get(&after.key()), stored.get(&after.key())))
        }
        (b'[', b'[') if count(after) == count(before) => {
            // Once elements are dropped, their places no longer match.
            let mut stored = stored.filter(|stored| count(*stored) == count(before)).into_iter().flat_map(Node::items);
            after.items().zip(before.items()).all(|(after, before)| shows_no_more(after, Some(before), stored.next()))
        }
        _ => is_same(after, before),
    }
}
