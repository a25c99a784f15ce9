//! Copies values through a selection, and picks up cells on the way.
//!
//! Working out what a key means takes a look at every list, so each answer is kept: the walker builds a finite
//! automaton as far as the document leads it. And since rows mostly repeat their keys in order, each state remembers
//! the last object's. For all rows but the first, a key costs one comparison and is neither scanned nor hashed.

use foldhash::HashMap;

use super::{
    cells::{CellId, Cells},
    recorder::{Level, Recorder},
    selection::{FieldSelection, Position, Visibility},
};
use crate::base::json::{Literal, ScanError, Scanner, unescape};

/// How many of an object's keys are remembered. The bound is for objects that are used as maps.
const REMEMBERED_KEYS: usize = 256;

/// A state of the automaton, with what the walk asks of it for every value.
#[derive(Clone, Copy)]
pub(super) struct Place {
    state: u32,
    pub(super) visibility: Visibility,
    /// Whether the members of a container here need a look each.
    is_mixed: bool,
    cell: Option<CellId>,
}

struct State<'p, 'j> {
    position: Position<'p>,
    /// The keys of the last object here, as written, and where each led.
    last_keys: Vec<(Literal<'j>, Place)>,
    /// Where the elements of an array here are.
    elements: Option<Place>,
}

pub(super) struct Walker<'p, 'j> {
    selection: FieldSelection<'p>,
    pub(super) cells: Cells<'p, 'j>,
    pub(super) recorder: Option<Recorder>,
    /// The keys that the selection or the cells name. All others lead to the same place, which bounds the automaton.
    named: HashMap<&'p [u8], &'p str>,
    states: Vec<State<'p, 'j>>,
    places: HashMap<(Position<'p>, Option<CellId>), Place>,
    transitions: HashMap<(u32, Option<&'p str>), Place>,
    buffer: Vec<u8>,
}

impl<'p, 'j> Walker<'p, 'j> {
    pub(super) fn new(selection: FieldSelection<'p>, cells: Cells<'p, 'j>, recorder: Option<Recorder>) -> Self {
        Self {
            named: selection.keys().chain(cells.keys()).map(|key| (key.as_bytes(), key)).collect(),
            selection,
            cells,
            recorder,
            states: Vec::new(),
            places: HashMap::default(),
            transitions: HashMap::default(),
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
        let key = self.named.get(unescape(key, &mut self.buffer)).copied();
        if let Some(known) = self.transitions.get(&(object.state, key)) {
            return *known;
        }
        let position = self.selection.member(&self.states[object.state as usize].position, key);
        let cell = object.cell.zip(key).and_then(|(parent, key)| self.cells.child(parent, key));
        let member = self.place(position, cell);
        self.transitions.insert((object.state, key), member);
        member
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
        let mut members = json.open()?;
        while json.next_item(&mut members)? {
            let (key, member) = match self.states[place.state as usize].last_keys.get(members.index()) {
                Some((key, member)) if json.eat_key(key)? => (key.text, *member),
                _ => self.unexpected_key(json, place, members.index())?,
            };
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
        }
        Ok(())
    }

    #[inline(never)]
    fn unexpected_key(
        &mut self,
        json: &mut Scanner<'j>,
        object: Place,
        index: usize,
    ) -> Result<(&'j [u8], Place), ScanError> {
        let key = json.key()?;
        let member = self.member(object, key);
        let last_keys = &mut self.states[object.state as usize].last_keys;
        match last_keys.get_mut(index) {
            Some(remembered) => *remembered = (Literal::new(key), member),
            None if index < REMEMBERED_KEYS => last_keys.push((Literal::new(key), member)),
            None => {}
        }
        Ok((key, member))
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
            self.states.push(State { position: position.clone(), last_keys: Vec::new(), elements: None });
            Place { state: self.states.len() as u32 - 1, visibility, is_mixed, cell }
        })
    }
}
