//! The functions and macros of Kubernetes's CEL that the `cel` crate lacks.
//!
//! A function pays for what `functions::FAMILIES` says of its operands before it is called. It charges for any work
//! beyond that itself.

mod lists;
pub(super) mod macros;
mod network;
#[cfg(test)]
mod tests;
mod text;
mod url;

use cel::{
    DeclarationError, Env,
    common::{
        functions::Function,
        types::{CelString, Type},
        value::{CowVal, Val},
    },
};

pub(super) fn extension(env: &mut Env) -> Result<(), DeclarationError> {
    [lists::extension, macros::extension, network::extension, text::extension, url::extension]
        .into_iter()
        .try_for_each(|extension| extension(env))
}

/// Declares functions that take the same `types`.
fn add_globals(env: &mut Env, types: &[Type], functions: &[(&str, Function)]) -> Result<(), DeclarationError> {
    functions.iter().try_for_each(|(name, function)| {
        env.add_overload(name, &overload_id("", name, types), types.iter().map(Type::to_owned).collect(), *function)
    })
}

/// Declares methods of the first of `types`, which take the others as arguments.
fn add_methods(env: &mut Env, types: &[Type], methods: &[(&str, Function)]) -> Result<(), DeclarationError> {
    methods.iter().try_for_each(|(name, method)| {
        let arguments = types[1..].iter().map(Type::to_owned).collect();
        env.add_member_overload(name, &overload_id(".", name, types), types[0].to_owned(), arguments, *method)
    })
}

fn overload_id(mark: &str, name: &str, types: &[Type]) -> String {
    format!("{mark}{name}({})", Vec::from_iter(types.iter().map(Type::name)).join(","))
}

/// The text of an argument that its overload declares to be a string.
fn text_of(value: &dyn Val) -> &str {
    value.downcast_ref::<CelString>().map_or("", CelString::inner)
}

fn string<'b, 'v>(text: impl Into<String>) -> CowVal<'b, 'v> {
    CowVal::owned(CelString::from(text.into()))
}
