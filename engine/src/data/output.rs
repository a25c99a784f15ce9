//! Writes JSON that is mostly copied from a row.

use std::ops::Range;

use crate::base::json::Node;

/// Pieces that follow each other in the row are copied in one go.
pub(super) struct Output<'o> {
    source: &'o [u8],
    pending: Range<usize>,
    bytes: &'o mut Vec<u8>,
}

impl<'o> Output<'o> {
    /// Appends to `bytes` pieces of the text that `row` is in. What is pending is copied when this is dropped.
    pub(super) fn new(row: Node<'o>, bytes: &'o mut Vec<u8>) -> Self {
        Self { source: row.source(), pending: 0..0, bytes }
    }

    /// Copies a value as it is written.
    #[inline]
    pub(super) fn copy(&mut self, value: Node) {
        self.piece(value.span());
    }

    pub(super) fn open(&mut self, container: Node) {
        self.piece(container.span().start..container.span().start + 1);
    }

    pub(super) fn close(&mut self, container: Node) {
        self.piece(container.span().end - 1..container.span().end);
    }

    /// Writes what comes before an element or a member's value.
    #[inline]
    pub(super) fn begin_item(&mut self, item: Node, is_first: &mut bool) {
        let key = item.key_span();
        if !std::mem::take(is_first) {
            self.separator(b',', if key.is_empty() { item.span().start } else { key.start } - 1);
        }
        if !key.is_empty() {
            self.piece(key.clone());
            self.separator(b':', key.end);
        }
    }

    /// Flushes what is pending, and returns the buffer, so that new bytes can be appended.
    pub(super) fn bytes(&mut self) -> &mut Vec<u8> {
        self.bytes.extend_from_slice(&self.source[self.pending.clone()]);
        self.pending.start = self.pending.end;
        self.bytes
    }

    #[inline]
    fn separator(&mut self, byte: u8, usual_place: usize) {
        if self.source[usual_place] == byte {
            self.piece(usual_place..usual_place + 1)
        } else {
            self.bytes().push(byte)
        }
    }

    /// Copies this part of the text.
    #[inline]
    pub(super) fn piece(&mut self, piece: Range<usize>) {
        if piece.start != self.pending.end {
            self.bytes();
            self.pending.start = piece.start;
        }
        self.pending.end = piece.end;
    }
}

impl Drop for Output<'_> {
    fn drop(&mut self) {
        self.bytes();
    }
}
