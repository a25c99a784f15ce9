//! What a body changes in a stored row. It is compared with what the caller sees of that row.

use std::{borrow::Cow, collections::BTreeMap};

use super::{references::Written, value::key_text};
use crate::{
    base::json::{Members, Node, is_same},
    data::mask::REDACTED,
};

/// The changes to one object, by key.
pub(super) struct Edits<'a>(BTreeMap<Cow<'a, [u8]>, Edit<'a>>);

pub(super) enum Edit<'a> {
    /// The body and the stored row both have an object here.
    Inside(Edits<'a>),
    Whole(Change<'a>),
}

/// One field that gets a new value.
pub(super) struct Change<'a> {
    /// The member of the body.
    pub(super) value: Node<'a>,
    stored: Option<Node<'a>>,
    seen: Option<Node<'a>>,
}

/// What a change takes the place of.
pub(super) enum Replaced {
    /// The field is missing, or null.
    Nothing,
    /// A value of which the caller sees something.
    Seen,
    Unseen,
}

impl Change<'_> {
    pub(super) fn replaced(&self) -> Replaced {
        match self.seen {
            _ if self.stored.is_none_or(Node::is_null) => Replaced::Nothing,
            Some(_) => Replaced::Seen,
            None => Replaced::Unseen,
        }
    }
}

impl<'a> Edits<'a> {
    /// Compares object by object. A value for a hidden field always counts as a change, so a right guess reveals
    /// nothing.
    pub(super) fn between(given: Node<'a>, stored: Node<'a>, seen: Option<Node<'a>>) -> Self {
        let (stored, seen) = (Members::of(Some(stored)), Members::of(seen));
        let edit = |value: Node<'a>| {
            let key = value.key();
            let (stored, seen) = (stored.get(&key), seen.get(&key));
            let is_merged = value.is_object() && (seen.is_some_and(Node::is_object) || value.items().next().is_some());
            let edit = match stored.filter(|stored| is_merged && stored.is_object()) {
                Some(stored) => Edit::Inside(Some(Self::between(value, stored, seen)).filter(|it| !it.0.is_empty())?),
                None if seen.is_some_and(|seen| is_same(value, seen)) => return None,
                None => Edit::Whole(Change { value, stored, seen }),
            };
            Some((key, edit))
        };
        Self(given.items().filter_map(edit).collect())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], &Edit<'a>)> {
        self.0.iter().map(|(key, edit)| (&**key, edit))
    }

    pub(super) fn has(&self, key: &[u8]) -> bool {
        self.0.contains_key(key)
    }

    /// The dotted path of each change.
    pub(super) fn fields(&self) -> Box<dyn Iterator<Item = String> + '_> {
        Box::new(self.iter().flat_map(|(key, edit)| {
            let (whole, inside) = match edit {
                Edit::Whole(change) => (Some(key_text(change.value)), None),
                Edit::Inside(inside) => (None, Some(inside.fields())),
            };
            let inside = inside.into_iter().flatten();
            whole.into_iter().chain(inside.map(|inner| format!("{}.{inner}", String::from_utf8_lossy(key))))
        }))
    }

    /// The first change that replaces an array or object of which the caller does not see all.
    pub(super) fn first_erasing(&self, stored: Node, seen: Option<Node>) -> Option<String> {
        let (stored, seen) = (Members::of(Some(stored)), Members::of(seen));
        self.iter().find_map(|(key, edit)| {
            let (stored, seen) = (stored.get(key).filter(|stored| stored.is_container())?, seen.get(key));
            match edit {
                Edit::Inside(inside) => Some(format!("{}.{}", key_text(stored), inside.first_erasing(stored, seen)?)),
                Edit::Whole(_) => (!seen.is_some_and(|seen| is_same(stored, seen))).then(|| key_text(stored)),
            }
        })
    }

    /// What they do to the field that `keys` lead to.
    pub(super) fn written(&self, keys: &'a [String]) -> Written<'a> {
        let [key, rest @ ..] = keys else { return Written::Inside };
        match self.0.get(key.as_bytes()) {
            Some(Edit::Inside(inside)) => inside.written(rest),
            Some(Edit::Whole(change)) => Written::Value(change.value, rest),
            None => Written::Nothing,
        }
    }

    /// Appends the edited object, with those of its members that `is_wanted`. The rest keeps its spelling.
    pub(super) fn apply(&self, stored: Node, is_wanted: &dyn Fn(&[u8]) -> bool, output: &mut Vec<u8>) {
        let known = Members::of(Some(stored));
        let added = self.iter().filter_map(|(key, edit)| match edit {
            Edit::Whole(change) if known.get(key).is_none() => Some(change.value),
            _ => None,
        });
        output.push(b'{');
        for (index, member) in stored.items().chain(added).filter(|member| is_wanted(&member.key())).enumerate() {
            output.extend((index > 0).then_some(b','));
            output.extend_from_slice(&member.source()[member.key_span()]);
            output.push(b':');
            match self.0.get(&*member.key()) {
                Some(Edit::Inside(inside)) => inside.apply(member, &|_| true, output),
                Some(Edit::Whole(change)) => output.extend_from_slice(change.value.json()),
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
                (Some(Edit::Inside(inside)), seen) => inside.keep_hidden_value(member, seen, &|_| true),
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
                Some(Edit::Inside(inside)) if after.is_object() => inside.first_revealed(after, before, stored),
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
