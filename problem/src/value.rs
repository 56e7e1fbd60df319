//! The unchecked tree of keys and values that every front end builds.

use ndarray::{ArrayD, ArrayViewD};

/// The value of a key, before it is checked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Value<'a> {
    /// A number, whole or not.
    Number(f64),
    /// True or false.
    Bool(bool),
    /// A keyword, an expression, or the path of an array.
    Text(String),
    /// A sequence, such as one number for each axis.
    List(Vec<Value<'a>>),
    /// Keys with their values.
    Table(Vec<Entry<'a>>),
    /// A field in memory, in any layout. A source is never copied.
    Array(ArrayViewD<'a, f64>),
    /// A mask in memory.
    Flags(ArrayD<bool>),
    /// The labels of electrodes in memory.
    Labels(ArrayViewD<'a, i32>),
    /// A source or a potential that the [`Host`](crate::Host) evaluates.
    Function,
}

/// A key and its value.
#[derive(Clone, Debug)]
pub struct Entry<'a> {
    pub(crate) key: String,
    pub(crate) value: Value<'a>,
    pub(crate) line: Option<usize>,
}

impl<'a> Entry<'a> {
    /// Pairs `key` with `value`.
    pub fn new(key: impl Into<String>, value: Value<'a>) -> Self {
        Self { key: key.into(), value, line: None }
    }

    /// The key and the value.
    pub fn into_pair(self) -> (String, Value<'a>) {
        (self.key, self.value)
    }
}

impl Value<'_> {
    /// What this is, for a message.
    pub(crate) fn describe(&self) -> String {
        match self {
            Self::Number(number) => format!("the number {number:?}"),
            Self::Bool(truth) => format!("`{truth}`"),
            Self::Text(text) => format!("the text \"{}\"", crate::error::excerpt(text)),
            Self::List(_) => "a list".into(),
            Self::Function => "a function".into(),
            Self::Table(_) => "a table".into(),
            Self::Array(_) | Self::Flags(_) | Self::Labels(_) => "an array".into(),
        }
    }
}
