//! Which fields one grant lets a caller set.

use smallvec::SmallVec;

use super::{
    Pinned,
    edits::{Change, Edit, Edits, Replaced},
};
use crate::{
    base::json::{Node, Outline, is_same},
    data::{
        field::Field,
        grants::Grants,
        policy::Grant,
        view::{Cursor, View},
    },
};

pub(super) struct Writable<'a> {
    pub(super) grant: &'a Grant,
    pub(super) readers: &'a Grants,
    /// The readers' views of the stored row, and of the resulting one. In each list, one view must show a field clear.
    pub(super) views: &'a [Vec<&'a View>],
    /// In a create, the fields that may be given the values of the grant's pins.
    pub(super) pins: &'a [Pinned<'a>],
    /// In an update, the row's key.
    pub(super) key: Option<&'a Field>,
}

/// The first field that is not writable.
pub(super) struct Unwritable(pub(super) String);

/// What is known of a value from the keys that lead to it. It is passed down, so that each key is read once.
struct Place<'a> {
    is_never_writable: bool,
    /// The views that have not ruled it out, in groups. One of each group must show it.
    groups: SmallVec<[SmallVec<[Cursor<'a>; 2]>; 3]>,
}

impl<'a> Writable<'a> {
    pub(super) fn check_new_row(&self, row: Node) -> Result<(), Unwritable> {
        self.check_inside(&mut Vec::new(), &self.top(), row)
    }

    /// `replaced` says what each change is taken to replace.
    pub(super) fn check_edits(&self, edits: &Edits, replaced: fn(&Change) -> Replaced) -> Result<(), Unwritable> {
        self.check_edits_at(&mut Vec::new(), &self.top(), edits, replaced)
    }

    fn check_edits_at(
        &self,
        path: &mut Vec<String>,
        holder: &Place<'a>,
        edits: &Edits,
        replaced: fn(&Change) -> Replaced,
    ) -> Result<(), Unwritable> {
        edits.iter().try_for_each(|(key, edit)| {
            self.in_member(path, holder, key, |path, place| match edit {
                Edit::Inside(inside) => self.check_edits_at(path, place, inside, replaced),
                Edit::Whole(change) => match replaced(change) {
                    Replaced::Nothing if change.value.is_object() => self.check_new(path, place, change.value),
                    Replaced::Unseen if !self.names(path) => Err(Unwritable(path.join("."))),
                    _ => self.check(path, place, change.value),
                },
            })
        })
    }

    /// An array or object that replaces nothing needs no grant of its own, if all that it holds is writable.
    fn check_new(&self, path: &mut Vec<String>, place: &Place<'a>, value: Node) -> Result<(), Unwritable> {
        match value.items().next() {
            Some(_) => self.check_inside(path, place, value),
            None => self.check(path, place, value),
        }
    }

    fn check(&self, path: &mut Vec<String>, place: &Place<'a>, value: Node) -> Result<(), Unwritable> {
        if !self.allows(path, place, value) && !self.is_pinned(path, value) {
            return Err(Unwritable(path.join(".")));
        }
        self.check_inside(path, place, value)
    }

    fn check_inside(&self, path: &mut Vec<String>, place: &Place<'a>, value: Node) -> Result<(), Unwritable> {
        value.items().try_for_each(|item| match value.is_array() {
            true => self.check_new(path, place, item),
            false => self.in_member(path, place, &item.key(), |path, place| self.check_new(path, place, item)),
        })
    }

    fn top(&self) -> Place<'a> {
        let readers = self.views.iter().filter(|views| !views.is_empty());
        let readers = readers.map(|views| views.iter().map(|view| view.top()).collect());
        let redacted = self.readers.redacted.as_deref().map(|view| SmallVec::from_elem(view.top(), 1));
        Place { is_never_writable: false, groups: readers.chain(redacted).collect() }
    }

    /// Runs `check` on the place of a member, with its key added to `path`.
    fn in_member(
        &self,
        path: &mut Vec<String>,
        holder: &Place<'a>,
        key: &[u8],
        check: impl FnOnce(&mut Vec<String>, &Place<'a>) -> Result<(), Unwritable>,
    ) -> Result<(), Unwritable> {
        // Document stores read a dot as a path and `$` as an operator.
        let is_operator = key.contains(&b'.') || key.starts_with(b"$");
        let is_in_other_row = self.readers.policy.is_in_nested(path);
        path.push(String::from_utf8_lossy(key).into_owned());
        let is_key = self.key.is_some_and(|key| key.keys() == path.as_slice());
        let is_never_writable = holder.is_never_writable || is_operator || is_in_other_row || is_key;
        let groups = holder.groups.iter().map(|group| group.iter().filter_map(|it| it.member(key).ok()).collect());
        check(path, &Place { is_never_writable, groups: groups.collect() })?;
        path.pop();
        Ok(())
    }

    fn allows(&self, path: &[String], place: &Place, value: Node) -> bool {
        if place.is_never_writable || (value.is_object() && self.readers.policy.is_in_nested(path)) {
            return false;
        }
        // A view also shows the arrays and objects that lead to the fields that it lists.
        let is_shown = || place.groups.iter().all(|group| group.iter().any(|it| it.is_clear || value.is_container()));
        self.names(path) || (self.grant.write.iter().any(|field| path.starts_with(field.keys())) && is_shown())
    }

    fn names(&self, path: &[String]) -> bool {
        self.grant.write.iter().any(|field| field.keys() == path)
    }

    /// To CEL, `9007199254740993.0` equals its neighbour, so the value must be the pin's to the last digit.
    fn is_pinned(&self, path: &[String], value: Node) -> bool {
        let is_value = |json: &str| Outline::of(json).is_ok_and(|pin| is_same(pin.top(), value));
        self.pins.iter().any(|(keys, pin)| *keys == path && is_value(&pin.to_string()))
    }
}
