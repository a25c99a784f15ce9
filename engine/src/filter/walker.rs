//! Copies values through a selection, and picks up cells on the way.
//!
//! Working out what a key means takes a look at every list, so each answer is kept: the walker builds a finite
//! automaton as far as the document leads it. All keys that no list names lead to one place, so the scanner passes the
//! members between two named keys in one run.

use foldhash::HashMap;

use super::{
    cells::{CellId, Cells},
    recorder::{Level, Recorder},
    selection::{FieldSelection, Position, Visibility},
};
use crate::base::json::{KeyFilter, Run, ScanError, Scanner, unescape};

/// A state of the automaton, with what the walk asks of it for every value.
#[derive(Clone, Copy)]
pub(super) struct Place {
    state: u32,
    pub(super) visibility: Visibility,
    /// Whether each member of a container here must be looked at.
    is_mixed: bool,
    cell: Option<CellId>,
}

struct State<'p> {
    position: Position<'p>,
    /// Where each named key that has come so far leads, and where any other key does.
    named: HashMap<&'p [u8], Place>,
    unnamed: Option<Place>,
    /// Where the elements of an array here are.
    elements: Option<Place>,
}

pub(super) struct Walker<'p, 'j> {
    selection: FieldSelection<'p>,
    pub(super) cells: Cells<'p, 'j>,
    pub(super) recorder: Option<Recorder>,
    /// The keys that the selection or the cells name. All others lead to the same place, which bounds the automaton.
    named: HashMap<&'p [u8], &'p str>,
    named_filter: KeyFilter,
    states: Vec<State<'p>>,
    places: HashMap<(Position<'p>, Option<CellId>), Place>,
    buffer: Vec<u8>,
}

impl<'p, 'j> Walker<'p, 'j> {
    pub(super) fn new(selection: FieldSelection<'p>, cells: Cells<'p, 'j>, recorder: Option<Recorder>) -> Self {
        let named: HashMap<_, _> = selection.keys().chain(cells.keys()).map(|key| (key.as_bytes(), key)).collect();
        Self {
            named_filter: named.keys().map(|key| KeyFilter::of(key)).fold(KeyFilter::default(), KeyFilter::union),
            named,
            selection,
            cells,
            recorder,
            states: Vec::new(),
            places: HashMap::default(),
            buffer: Vec::new(),
        }
    }

    /// A walker with the same task, which has seen no document.
    pub(super) fn fresh<'k>(&self) -> Walker<'p, 'k> {
        Walker::new(self.selection.clone(), self.cells.fresh(), None)
    }

    /// The place of the whole document.
    pub(super) fn top(&mut self) -> Place {
        self.place(self.selection.top(), None)
    }

    /// The place of a row that these keys lead to.
    pub(super) fn row(&mut self, rows_path: &[String]) -> Place {
        self.place(self.selection.row(rows_path), Some(Cells::ROW))
    }

    /// The place of a member, by its key as written.
    pub(super) fn member(&mut self, object: Place, key: &[u8]) -> Place {
        let key = unescape(key, &mut self.buffer);
        if !self.named_filter.may_have(key) {
            return self.unnamed_member(object);
        }
        if let Some(known) = self.states[object.state as usize].named.get(key) {
            return *known;
        }
        let Some(&key) = self.named.get(key) else { return self.unnamed_member(object) };
        let position = self.selection.member(&self.states[object.state as usize].position, Some(key));
        let member = self.place(position, object.cell.and_then(|parent| self.cells.child(parent, key)));
        self.states[object.state as usize].named.insert(key.as_bytes(), member);
        member
    }

    #[inline]
    fn unnamed_member(&mut self, object: Place) -> Place {
        let state = object.state as usize;
        self.states[state].unnamed.unwrap_or_else(|| {
            let member = self.place(self.selection.member(&self.states[state].position, None), None);
            *self.states[state].unnamed.insert(member)
        })
    }

    /// Passes a value, and says whether it is to be kept.
    #[inline(always)]
    pub(super) fn value(&mut self, json: &mut Scanner<'j>, place: Place) -> Result<bool, ScanError> {
        match json.peek() {
            b'{' if place.is_mixed => self.object(json, place)?,
            b'[' if place.is_mixed => self.array(json, place)?,
            _ => return json.value().map(|()| place.visibility >= Visibility::Pruned),
        }
        Ok(place.visibility > Visibility::Hidden)
    }

    /// Tells the recorder, if there is one, that the value of `key` is next.
    #[inline(always)]
    pub(super) fn enter(&mut self, key: &[u8]) -> Option<Level> {
        self.recorder.as_mut().map(|recorder| recorder.enter(key))
    }

    /// Tells the recorder what became of the value that it was last told of.
    #[cold]
    pub(super) fn leave(&mut self, level: Level, place: Place, is_kept: bool) {
        if let Some(recorder) = &mut self.recorder {
            recorder
                .leave(level, (!is_kept).then(|| self.selection.blame(&self.states[place.state as usize].position)));
        }
    }

    fn object(&mut self, json: &mut Scanner<'j>, place: Place) -> Result<(), ScanError> {
        let unnamed = self.unnamed_member(place);
        let run = Run {
            until: self.named_filter,
            takes_containers: !unnamed.is_mixed,
            is_kept: unnamed.visibility >= Visibility::Pruned,
        };
        let mut members = json.open()?;
        while json.next_item(&mut members)? {
            let key = json.key()?;
            let member = self.member(place, key);
            let (start, level) = (json.rest(), self.enter(key));
            let is_kept = self.value(json, member)?;
            if !is_kept {
                json.drop_item(&mut members);
            }
            if let Some(level) = level {
                self.leave(level, member, is_kept);
            }
            if let Some(cell) = member.cell {
                self.cells.put(cell, json.since(start));
            }
            if self.recorder.is_none() {
                json.pass_run(&mut members, run);
            }
        }
        Ok(())
    }

    fn array(&mut self, json: &mut Scanner<'j>, place: Place) -> Result<(), ScanError> {
        // A selection's paths go through arrays. A cell's do not.
        let state = place.state as usize;
        let element =
            self.states[state].elements.unwrap_or_else(|| self.place(self.states[state].position.clone(), None));
        self.states[state].elements = Some(element);

        let mut elements = json.open()?;
        while json.next_item(&mut elements)? {
            if !self.value(json, element)? {
                json.drop_item(&mut elements);
            }
        }
        Ok(())
    }

    fn place(&mut self, position: Position<'p>, cell: Option<CellId>) -> Place {
        *self.places.entry((position, cell)).or_insert_with_key(|(position, _)| {
            let visibility = self.selection.visibility(position);
            let is_mixed = matches!(visibility, Visibility::Passage | Visibility::Pruned)
                || cell.is_some_and(|cell| self.cells.has_children(cell));
            self.states.push(State {
                position: position.clone(),
                named: HashMap::default(),
                unnamed: None,
                elements: None,
            });
            Place { state: self.states.len() as u32 - 1, visibility, is_mixed, cell }
        })
    }
}
