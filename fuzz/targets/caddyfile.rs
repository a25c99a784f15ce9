//! The input is a Caddyfile. A fault must have a place in it, and what is read must read the same once written out.

#![no_main]

// The `cli` crate is no library, and would bring the whole product into this build.
#[path = "../../cli/src/import/caddy/caddyfile.rs"]
mod caddyfile;

use caddyfile::Directive;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(text) = str::from_utf8(input) else { return };
    match caddyfile::parse(text) {
        Err(error) => assert!(text.get(error.bytes.clone()).is_some(), "{error:?}"),
        // A word is written between backticks, where nothing is an escape, so it cannot hold one.
        Ok(directives) if !text.contains('`') => {
            let written = write(&directives, text);
            assert_eq!(write(&caddyfile::parse(&written).unwrap(), &written), written);
        }
        Ok(directives) => drop(write(&directives, text)),
    }
});

fn write(directives: &[Directive], source: &str) -> String {
    let line = |Directive { words, block, start }: &Directive| {
        assert!(source[*start..].starts_with(|first: char| !first.is_whitespace()));
        let words: String = words.iter().map(|word| format!("`{word}` ")).collect();
        let block = block.as_ref().map(|block| format!("{{\n{}}}", write(block, source)));
        format!("{words}{}\n", block.unwrap_or_default())
    };
    directives.iter().map(line).collect()
}
