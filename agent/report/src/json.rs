//! JSON, without `serde_json`.
//!
//! This crate is compiled into the watched program. `serde_json` compares numbers and strings with its `Value`, and
//! those impls would break type inference in code as plain as `assert_eq!(total, items.sum())`.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use struson::reader::{JsonReader, JsonStreamReader};
use struson::writer::{JsonStreamWriter, JsonWriter, WriterSettings};

pub(crate) fn to_vec(value: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    let mut writer =
        JsonStreamWriter::new_custom(&mut text, WriterSettings { pretty_print: true, ..Default::default() });
    writer.serialize_value(value).map_err(io::Error::other)?;
    writer.finish_document()?;
    text.push(b'\n');
    Ok(text)
}

pub(crate) fn read<T: DeserializeOwned>(text: &[u8]) -> Result<T, String> {
    let mut reader = JsonStreamReader::new(text);
    let value = reader.deserialize_next().map_err(|error| error.to_string())?;
    reader.consume_trailing_whitespace().map_err(|error| error.to_string())?;
    Ok(value)
}

/// An object with these fields, whose types need no names.
macro_rules! object {
    ($($(#[$attribute:meta])* $field:ident: $value:expr),* $(,)?) => {{
        #[allow(non_camel_case_types, reason = "each field names its own type")]
        mod shape {
            #[derive(serde::Serialize)]
            #[serde(rename_all = "camelCase")]
            pub struct Object<$($field),*> {
                $($(#[$attribute])* pub $field: $field),*
            }
        }
        shape::Object { $($field: $value),* }
    }};
}
pub(crate) use object;
