//! Server-sent events, framed as the HTML standard says.

use std::mem;

/// What stands between two blank lines of a stream.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Event {
    /// Its `event` field.
    pub kind: Option<String>,
    /// Where a client resumes from.
    pub id: Option<String>,
    /// How many milliseconds a client waits before it does.
    pub retry: Option<u64>,
    /// Its `data` lines, joined.
    pub data: Option<String>,
}

impl Event {
    /// Appends it to a stream. One with no fields becomes an empty comment, which keeps a connection alive.
    pub fn write_to(&self, stream: &mut Vec<u8>) {
        let retry = self.retry.map(|retry| retry.to_string());
        let fields = [("event", &self.kind), ("id", &self.id), ("retry", &retry), ("data", &self.data)];
        for (name, value) in fields {
            for line in value.iter().flat_map(|value| value.split(['\n', '\r'])) {
                [name, ": ", line, "\n"].iter().for_each(|part| stream.extend_from_slice(part.as_bytes()));
            }
        }
        stream.extend_from_slice(if *self == Self::default() { b":\n\n" } else { b"\n" });
    }
}

/// An event is longer than a reader's limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an event is over {0} bytes")]
pub struct EventTooLarge(usize);

/// Finds the events in a stream that comes in pieces. If the stream ends in the middle of an event, that event is
/// dropped.
#[derive(Debug, Default)]
pub struct EventReader {
    limit: usize,
    line: Vec<u8>,
    event: Event,
    /// The bytes of the current event so far.
    length: usize,
    /// A line feed that comes next belongs to the line just ended.
    after_carriage_return: bool,
    past_first_line: bool,
}

impl EventReader {
    /// A reader of events of up to `limit` bytes.
    pub fn new(limit: usize) -> Self {
        Self { limit, ..Self::default() }
    }

    /// How many bytes it holds of an event that is not complete.
    pub fn pending(&self) -> usize {
        self.length
    }

    /// Takes the next piece, and appends the events that it completes. A comment between events yields an empty event.
    pub fn push(&mut self, mut piece: &[u8], events: &mut Vec<Event>) -> Result<(), EventTooLarge> {
        while !piece.is_empty() {
            if mem::take(&mut self.after_carriage_return) {
                piece = piece.strip_prefix(b"\n").unwrap_or(piece);
            }
            let end = memchr::memchr2(b'\n', b'\r', piece);
            let part = &piece[..end.unwrap_or(piece.len())];
            self.length += part.len();
            if self.length > self.limit {
                return Err(EventTooLarge(self.limit));
            }
            self.line.extend_from_slice(part);
            let Some(end) = end else { break };
            self.after_carriage_return = piece[end] == b'\r';
            piece = &piece[end + 1..];
            events.extend(self.end_line());
        }
        Ok(())
    }

    fn end_line(&mut self) -> Option<Event> {
        let bytes = mem::take(&mut self.line);
        let text = String::from_utf8_lossy(&bytes);
        let is_first = !mem::replace(&mut self.past_first_line, true);
        let line = text.strip_prefix('\u{feff}').filter(|_| is_first).unwrap_or(&text);
        let (name, value) = line.split_once(':').unwrap_or((line, ""));
        let value = value.strip_prefix(' ').unwrap_or(value);
        let event = &mut self.event;
        match (name, &mut event.data) {
            ("data", Some(data)) => data.extend(["\n", value]),
            ("data", data) => *data = Some(value.to_owned()),
            ("event", _) => event.kind = Some(value.to_owned()),
            ("id", _) if !value.contains('\0') => event.id = Some(value.to_owned()),
            ("retry", _) => event.retry = value.parse().ok().or(event.retry),
            ("", _) => {
                let is_empty = *event == Event::default();
                if line.is_empty() || is_empty {
                    self.length = 0;
                    return (line.is_empty() != is_empty).then(|| mem::take(event));
                }
            }
            _ => {}
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(stream: &str, piece_length: usize) -> Result<String, EventTooLarge> {
        let (mut reader, mut events, mut written) = (EventReader::new(40), Vec::new(), Vec::new());
        stream.as_bytes().chunks(piece_length).try_for_each(|piece| reader.push(piece, &mut events))?;
        events.iter().for_each(|event| event.write_to(&mut written));
        Ok(String::from_utf8(written).unwrap())
    }

    #[test]
    fn events_are_the_same_however_the_stream_is_cut() {
        for (stream, events) in [
            ("event: message\ndata: é\n\n", "event: message\ndata: é\n\n"),
            ("\u{feff}data:a\r\ndata:  b\r\n\r\ndata\r\r", "data: a\ndata:  b\n\ndata: \n\n"),
            ("retry: 5\nid: 1\nother: x\n: note\ndata:\n\n\n\n", "id: 1\nretry: 5\ndata: \n\n"),
            (": ping\r\n: ping\n\n", ":\n\n:\n\n"),
            ("data: a\n\ndata: cut short\n", "data: a\n\n"),
        ] {
            for piece_length in 1..=stream.len() {
                assert_eq!(read(stream, piece_length).as_deref(), Ok(events), "{stream:?} by {piece_length}");
            }
        }
    }

    #[test]
    fn the_limit_is_for_each_event() {
        assert!(read(&": ping\n".repeat(100), 9).is_ok());
        assert!(read(&"data: 0123456789\n\n".repeat(100), 9).is_ok());
        assert_eq!(read(&"data: 0123456789\n".repeat(3), 9), Err(EventTooLarge(40)));
        assert_eq!(read(&"x".repeat(41), 9), Err(EventTooLarge(40)));
    }
}
