//! Documents: named bytes that outlast restarts, such as files. The latest write of each wins.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use tandem_points::{Key, Timestamp};

use crate::{
    record::Stamped,
    store::{Edits, Place},
};

/// A node that was away for more removals than this may bring a removed document back.
const MAX_REMOVED: usize = 1024;

/// One version of a document.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Document {
    /// Letter case makes a difference.
    pub name: String,
    /// None once it has been removed.
    pub content: Option<Arc<[u8]>>,
    /// When it was written.
    pub time: Timestamp,
}

#[derive(Debug, Default)]
pub(crate) struct Documents {
    all: BTreeMap<String, Stamped<Document>>,
    unstored: BTreeSet<String>,
}

impl Documents {
    pub(crate) fn merge(&mut self, document: Stamped<Document>) {
        let (name, is_removal) = (document.value.name.clone(), document.value.content.is_none());
        if self.all.entry(name.clone()).or_default().merge(document) {
            self.unstored.insert(name);
        }
        let removed = || self.all.values().filter(|known| known.value.content.is_none());
        if is_removal
            && removed().count() > MAX_REMOVED
            && let Some(oldest) = removed().min_by_key(|known| known.stamp).map(|known| known.value.name.clone())
        {
            self.all.remove(&oldest);
            self.unstored.insert(oldest);
        }
    }

    /// Takes in one that has been found in the store.
    pub(crate) fn restore(&mut self, document: Stamped<Document>) {
        self.all.insert(document.value.name.clone(), document);
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Document> {
        self.all.get(name).map(|known| &known.value)
    }

    /// Those that have been removed too.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Stamped<Document>> {
        self.all.values()
    }

    pub(crate) fn store(&mut self, edits: &mut Edits) {
        for name in std::mem::take(&mut self.unstored) {
            let place = Place::Document(Key::of(name.bytes()));
            match self.all.get(&name) {
                Some(document) => edits.put(place, document),
                None => edits.remove(place),
            }
        }
    }
}

impl Document {
    pub(crate) fn weight(&self) -> usize {
        self.name.len() + self.content.as_ref().map_or(0, |content| content.len())
    }
}
