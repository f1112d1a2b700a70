//! Reading and writing documents.

use std::{collections::BTreeMap, sync::Arc};

use super::Journal;
use crate::{
    Document, Result,
    record::{Record, Stamp},
};

impl Journal {
    /// The committed content of the document called `name`.
    pub fn document(&self, name: &str) -> Option<Arc<[u8]>> {
        self.ledger.documents.get(name)?.content.clone()
    }

    /// The documents whose names begin with `prefix`, in order, as they will be once everything is committed.
    pub fn documents(&self, prefix: &str) -> Vec<Document> {
        let ahead = self.uncommitted.iter().flat_map(|(_, records)| records).filter_map(|record| match record {
            Record::Document(document) => Some(&**document),
            _ => None,
        });
        let all = self.ledger.documents.all().map(|known| &known.value).chain(ahead);
        let latest: BTreeMap<_, _> = all.filter(|it| it.name.starts_with(prefix)).map(|it| (&it.name, it)).collect();
        latest.into_values().filter(|document| document.content.is_some()).cloned().collect()
    }

    /// Appends a version of a document. It travels whole, so the writer must limit its size.
    pub fn write_document(&mut self, document: Document, now: Stamp) -> Result<()> {
        self.append(vec![Record::Document(document.into())], now)
    }
}
