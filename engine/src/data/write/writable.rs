//! Which fields one grant lets a caller set.

use super::{Pinned, value::key_text};
use crate::{
    base::json::{Node, Outline, is_same},
    data::{
        field::Field,
        grants::Grants,
        policy::Grant,
        view::{Sight, View},
    },
};

pub(super) struct Writable<'a> {
    pub(super) grant: &'a Grant,
    pub(super) readers: &'a Grants,
    /// For the stored row and the resulting one, the views of which one must show a field clear.
    pub(super) views: &'a [Vec<&'a View>],
    /// In a create, the fields that may be given the values of the grant's pins.
    pub(super) pins: &'a [Pinned<'a>],
    /// In an update, the row's key.
    pub(super) key: Option<&'a Field>,
}

impl Writable<'_> {
    /// Fails with the first field of `value`, at `path`, that is not writable.
    ///
    /// `is_only_the_way` says that an array or object here replaces nothing. It then needs no grant of its own, if it
    /// holds something and all of that is writable.
    pub(super) fn check(&self, path: &mut Vec<String>, value: Node, is_only_the_way: bool) -> Result<(), String> {
        let is_way = is_only_the_way && value.items().next().is_some();
        if self.is_never_writable(path, value) || !(is_way || self.allows(path, value) || self.is_pinned(path, value)) {
            return Err(path.join("."));
        }
        value.items().try_for_each(|item| {
            if value.is_array() {
                return self.check(path, item, true);
            }
            path.push(key_text(item));
            self.check(path, item, true)?;
            path.pop();
            Ok(())
        })
    }

    /// Document stores read a dot as a path and `$` as an operator. A nested object is a row of another DataPolicy.
    fn is_never_writable(&self, path: &[String], value: Node) -> bool {
        let governed = if value.is_object() { path } else { &path[..path.len().saturating_sub(1)] };
        path.iter().any(|key| key.contains('.') || key.starts_with('$'))
            || self.readers.policy.is_in_nested(governed)
            || self.key.is_some_and(|key| path.starts_with(key.keys()))
    }

    fn allows(&self, path: &[String], value: Node) -> bool {
        let shows = |view: &View| match view.sight(path) {
            Sight::Clear => true,
            Sight::Passage => value.is_container(),
            Sight::Hidden | Sight::Masked(_) => false,
        };
        let is_clear = || {
            self.views.iter().all(|views| views.is_empty() || views.iter().any(|view| shows(view)))
                && self.readers.redacted.as_deref().is_none_or(shows)
        };
        let written = || self.grant.write.iter().map(Field::keys);
        written().any(|keys| keys == path) || (written().any(|keys| path.starts_with(keys)) && is_clear())
    }

    /// To CEL, `9007199254740993.0` equals its neighbour, so the value must be the pin's to the last digit.
    fn is_pinned(&self, path: &[String], value: Node) -> bool {
        let is_value = |json: &str| Outline::of(json).is_ok_and(|pin| is_same(pin.top(), value));
        self.pins.iter().any(|(keys, pin)| *keys == path && is_value(&pin.to_string()))
    }
}
