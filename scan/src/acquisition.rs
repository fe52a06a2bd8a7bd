//! What a scan's file says about its sample and its instrument, on its way into the output.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Map, Value, json};

/// The most that is copied, since every output holds it.
const MOST_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub(crate) enum FieldValues {
    Integers(Vec<i64>),
    Reals(Vec<f64>),
    Texts(Vec<String>),
}

impl FieldValues {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Integers(values) => values.len(),
            Self::Reals(values) => values.len(),
            Self::Texts(values) => values.len(),
        }
    }

    /// Text counts if it spells a number or a truth value.
    pub(crate) fn numbers(self) -> Option<Vec<f64>> {
        let spelled = |text: &String| match text.trim().to_lowercase().as_str() {
            "true" => Some(1.0),
            "false" => Some(0.0),
            other => other.parse().ok(),
        };
        match self {
            Self::Integers(values) => Some(values.into_iter().map(|value| value as f64).collect()),
            Self::Reals(values) => Some(values),
            Self::Texts(values) => values.iter().map(spelled).collect(),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Texts(values) => values.iter().map(String::len).sum(),
            numbers => 8 * numbers.len(),
        }
    }

    fn to_json(&self) -> Value {
        let list = match self {
            Self::Integers(values) => json!(values),
            Self::Reals(values) => json!(values),
            Self::Texts(values) => json!(values),
        };
        if self.len() == 1 { list[0].clone() } else { list }
    }
}

#[derive(Debug)]
pub(crate) struct Field {
    pub(crate) shape: Vec<usize>,
    pub(crate) values: FieldValues,
    pub(crate) attributes: Vec<(String, FieldValues)>,
}

/// The metadata of a scan, such as its sample's name and its energy. Cloning it is cheap.
#[derive(Clone, Debug, Default)]
pub struct Acquisition(Arc<BTreeMap<String, Field>>);

impl Acquisition {
    /// Each field comes with its full name in a Data Exchange file.
    pub(crate) fn new(named: impl Iterator<Item = (String, Field)>) -> Self {
        let mut fields = BTreeMap::new();
        let mut total = 0;
        for (name, field) in named {
            let attributes: usize = field.attributes.iter().map(|(_, values)| values.bytes()).sum();
            let bytes = field.values.bytes() + attributes;
            if total + bytes <= MOST_BYTES {
                total += bytes;
                fields.insert(name, field);
            }
        }
        Self(Arc::new(fields))
    }

    /// As Data Exchange and NeXus both have it.
    pub fn sample_name(&self) -> Option<String> {
        let FieldValues::Texts(texts) = &self.0.get("/measurement/sample/name")?.values else { return None };
        Some(texts.first()?.split('\0').next()?.trim().to_owned()).filter(|name| !name.is_empty())
    }

    pub(crate) fn fields(&self) -> &BTreeMap<String, Field> {
        &self.0
    }

    /// `parameters` with the key `acquisition`, if there is any. An attribute is named `dataset@attribute`.
    pub(crate) fn added_to(&self, parameters: &Value) -> Value {
        let mut named = Map::new();
        for (name, field) in self.fields() {
            named.insert(name.clone(), field.values.to_json());
            for (attribute, values) in &field.attributes {
                named.insert(format!("{name}@{attribute}"), values.to_json());
            }
        }
        let mut parameters = parameters.clone();
        if let Some(keys) = parameters.as_object_mut()
            && !named.is_empty()
        {
            keys.insert("acquisition".into(), named.into());
        }
        parameters
    }
}
