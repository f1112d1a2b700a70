use std::num::NonZeroU64;

use serde::{Deserialize, Serialize};

/// Names one span of a trace that is being recorded. It is part of the storage and bus formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SpanContext {
    /// The trace's identifier.
    pub trace: [u8; 16],
    /// The span's.
    pub span: NonZeroU64,
}

impl SpanContext {
    /// The trace's identifier, as tracing tools show it.
    pub fn trace_id(&self) -> String {
        format!("{:032x}", u128::from_be_bytes(self.trace))
    }
}
