use std::{cell::RefCell, collections::VecDeque, sync::Arc};

use super::page::{Entries, PackedPage, Page};
use crate::{
    Error, Result,
    catalog::Catalog,
    record::{Seq, StreamId},
    store::{Place, Store},
};

/// Enough for every master to be on a page of its own.
const CACHED_PAGES: usize = 128;

/// Reads pages from the store, and remembers the last few.
pub(super) struct Shelf {
    store: Arc<dyn Store>,
    cache: RefCell<VecDeque<(Place, Entries)>>,
}

impl Shelf {
    pub(super) fn new(store: Arc<dyn Store>) -> Self {
        Self { store, cache: RefCell::default() }
    }

    pub(super) fn entries(&self, catalog: &Catalog, stream: StreamId, first: Seq, page: &Page) -> Result<Entries> {
        if let Some(entries) = &page.resident {
            return Ok(entries.clone());
        }
        let place = Place::Page(stream, first);
        let mut cache = self.cache.borrow_mut();
        if let Some((_, entries)) = cache.iter().find(|(cached, _)| *cached == place) {
            return Ok(entries.clone());
        }
        let packed: PackedPage = self.store.load(place)?.ok_or(Error::Missing("a page of events"))?;
        let entries: Entries = Arc::new(packed.entries(catalog).collect());
        cache.truncate(CACHED_PAGES - 1);
        cache.push_front((place, entries.clone()));
        Ok(entries)
    }

    /// Must follow any rewriting of pages.
    pub(super) fn forget(&mut self) {
        self.cache.get_mut().clear();
    }
}
