//! `<policies>`, with a `<policy>` for each entry.

use std::error::Error;

use quick_xml::{Reader, escape::unescape, events::Event};

use super::{PolicyEntry, PolicyFault, records::Record};

pub(super) fn read(text: &str) -> Result<Vec<PolicyEntry>, PolicyFault> {
    let mut document = Document { reader: Reader::from_str(text), at: 0 };
    document.reader.config_mut().expand_empty_elements = true;
    let records = document.records().map_err(|error| (document.at..document.at + 1, error.to_string()))?;
    records.into_iter().map(|(at, record)| record.into_entry(at..at + "<policy>".len())).collect()
}

type Parsed<T> = Result<T, Box<dyn Error>>;

struct Document<'t> {
    reader: Reader<&'t [u8]>,
    /// Where the event last read starts.
    at: usize,
}

impl<'t> Document<'t> {
    /// An unknown element where an entry should be is a fault: skipping it could skip a `deny`.
    fn records(&mut self) -> Parsed<Vec<(usize, Record)>> {
        if !matches!(self.markup()?, Event::Start(root) if root.local_name().into_inner() == "policies") {
            return Err("expected `<policies>`".into());
        }
        let mut records = Vec::new();
        while let Some(name) = self.child()? {
            if name != "policy" {
                return Err(format!("expected `<policy>`, found `<{name}>`").into());
            }
            let (at, mut record) = (self.at, Record::default());
            while let Some(name) = self.child()? {
                let value = self.content()?;
                if let Some(field) = record.field(&name)? {
                    *field = Some(value);
                }
            }
            records.push((at, record));
        }
        if self.markup()? == Event::Eof { Ok(records) } else { Err("expected nothing after `</policies>`".into()) }
    }

    fn next(&mut self) -> Parsed<Event<'t>> {
        self.at = self.reader.buffer_position() as usize;
        Ok(self.reader.read_event()?)
    }

    /// The next event that means something between elements.
    fn markup(&mut self) -> Parsed<Event<'t>> {
        loop {
            match self.next()? {
                Event::Comment(_) | Event::Decl(_) | Event::PI(_) | Event::DocType(_) => {}
                Event::Text(text) if text.trim().is_empty() => {}
                event => return Ok(event),
            }
        }
    }

    /// Enters the next child element and gives its name, or leaves the parent.
    fn child(&mut self) -> Parsed<Option<String>> {
        match self.markup()? {
            Event::Start(element) => Ok(Some(element.local_name().into_inner().to_owned())),
            Event::End(_) => Ok(None),
            Event::Eof => Err("the document is cut short".into()),
            _ => Err("expected an element, found text".into()),
        }
    }

    /// The text up to the end of the current element, less the space that a formatter puts around it.
    fn content(&mut self) -> Parsed<String> {
        let mut content = String::new();
        loop {
            match self.next()? {
                Event::Text(text) => content.push_str(&text.xml10_content()),
                Event::CData(text) => content.push_str(&text.xml10_content()),
                Event::GeneralRef(name) => content.push_str(&unescape(&format!("&{};", &*name))?),
                Event::Comment(_) => {}
                Event::End(_) => return Ok(content.trim().to_owned()),
                Event::Eof => return Err("the document is cut short".into()),
                _ => return Err("expected text; a `<` in a value is written `&lt;`".into()),
            }
        }
    }
}
