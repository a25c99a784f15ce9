//! One file's text, and places in it.

use std::{
    fmt,
    ops::Range,
    sync::{Arc, OnceLock},
};

/// Positions are noted this many bytes apart, so that finding one is cheap even in JSON that is all one line.
const STRIDE: usize = 1024;

/// The decoded text of one file.
pub struct Source {
    name: String,
    text: String,
    milestones: OnceLock<Vec<Position>>,
}

/// Some bytes of a [`Source`].
#[derive(Clone, Debug)]
pub struct Place {
    /// The file.
    pub source: Arc<Source>,
    /// The bytes of its text, on character boundaries.
    pub bytes: Range<usize>,
}

/// A line, and a character in it. Both count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are named for what they hold")]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

impl Source {
    /// Text that messages call `name`.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { name: name.into(), text: text.into(), milestones: OnceLock::new() })
    }

    /// The path as it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The place of `bytes`. A range that overshoots is cut to fit.
    pub fn place(self: &Arc<Self>, bytes: Range<usize>) -> Place {
        let start = self.text.floor_char_boundary(bytes.start);
        Place { source: self.clone(), bytes: start..self.text.ceil_char_boundary(bytes.end).max(start) }
    }

    fn position(&self, offset: usize) -> Position {
        let bytes = self.text.as_bytes();
        let milestones = self.milestones.get_or_init(|| {
            let mut milestones = vec![Position { line: 1, column: 1 }];
            for (index, stretch) in bytes.chunks(STRIDE).enumerate() {
                milestones.push(milestones[index].after(stretch));
            }
            milestones
        });
        milestones[offset / STRIDE].after(&bytes[offset - offset % STRIDE..offset])
    }
}

impl Position {
    fn after(self, bytes: &[u8]) -> Self {
        bytes.iter().fold(self, |Self { line, column }, byte| match byte {
            b'\n' => Self { line: line + 1, column: 1 },
            0x80..0xC0 => Self { line, column },
            _ => Self { line, column: column + 1 },
        })
    }
}

impl Place {
    /// Where it starts.
    pub fn start(&self) -> Position {
        self.source.position(self.bytes.start)
    }

    /// Where the first character after it is.
    pub fn end(&self) -> Position {
        self.source.position(self.bytes.end)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Position { line, column } = self.start();
        write!(f, "{}:{line}:{column}", self.source.name)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name).finish_non_exhaustive()
    }
}
