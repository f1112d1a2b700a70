use opentelemetry_proto::tonic::common::v1::{AnyValue, ArrayValue, KeyValue, any_value};

/// What an attribute can be.
#[derive(Clone, Debug, PartialEq)]
pub struct Value(any_value::Value);

impl Value {
    pub(crate) fn any(self) -> AnyValue {
        AnyValue { value: Some(self.0) }
    }
}

pub(crate) fn attribute(key: &str, value: impl Into<Value>) -> KeyValue {
    KeyValue { key: key.into(), value: Some(value.into().any()), ..KeyValue::default() }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self(any_value::Value::StringValue(text.into()))
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self(any_value::Value::DoubleValue(number))
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self(any_value::Value::IntValue(count.try_into().unwrap_or(i64::MAX)))
    }
}

impl<'a> FromIterator<&'a str> for Value {
    fn from_iter<I: IntoIterator<Item = &'a str>>(texts: I) -> Self {
        let values = texts.into_iter().map(|text| Self::from(text).any()).collect();
        Self(any_value::Value::ArrayValue(ArrayValue { values }))
    }
}
