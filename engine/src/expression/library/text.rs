//! `containsIgnoreCase` and `base64`.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use cel::{
    DeclarationError, Env, ExecutionError,
    common::{
        functions::Function,
        types::{BYTES_TYPE, CelBytes, STRING_TYPE},
        value::CowVal,
    },
};

use super::{add_globals, add_methods, string, text_of};
use crate::expression::{
    budget::{self, OutOfBudget},
    metered::truth,
};

/// As in Go, padding is optional and spare bits are ignored.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

pub(super) fn extension(env: &mut Env) -> Result<(), DeclarationError> {
    let contains: Function =
        |args| Ok(truth(lower_case(text_of(&*args[0]))?.contains(&lower_case(text_of(&*args[1]))?)));
    let spellings = [("containsIgnoreCase", contains), ("contains_ignore_case", contains)];
    add_globals(env, &[STRING_TYPE, STRING_TYPE], &spellings)?;
    add_methods(env, &[STRING_TYPE, STRING_TYPE], &spellings)?;

    let encode: Function =
        |args| Ok(string(BASE64.encode(args[0].downcast_ref::<CelBytes>().map_or(&[][..], CelBytes::inner))));
    let decode: Function = |args| match BASE64.decode(text_of(&*args[0]).replace(['\r', '\n'], "")) {
        Ok(bytes) => Ok(CowVal::owned(CelBytes::from(bytes))),
        Err(_) => Err(ExecutionError::function_error("base64.decode", "the text is not base64")),
    };
    add_globals(env, &[BYTES_TYPE], &[("base64.encode", encode)])?;
    add_globals(env, &[STRING_TYPE], &[("base64.decode", decode)])
}

/// Letter by letter, since `str::to_lowercase` spells a sigma by its place in the word.
fn lower_case(text: &str) -> Result<String, OutOfBudget> {
    if text.is_ascii() {
        budget::charge(text.len() as u64 / budget::BYTES_COPIED_PER_STEP)?;
        return Ok(text.to_ascii_lowercase());
    }
    budget::charge(text.len() as u64 / 2)?;
    Ok(text.chars().flat_map(char::to_lowercase).map(|letter| if letter == 'ς' { 'σ' } else { letter }).collect())
}
