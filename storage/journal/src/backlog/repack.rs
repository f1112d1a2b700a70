//! Moves waiting events to the store, and keeps the pages there well filled.
//!
//! Without repacking, one event for an absent master would pin a whole page of others.

use super::{
    Backlog, Pages,
    page::{EVENT_BYTES, Entry, PAGE_EVENTS, PackedPage, Page},
    waiting_in,
};
use crate::{
    Result,
    record::{Seq, StreamId},
    store::{Edits, Place},
};

/// The most stored pages rewritten at one checkpoint, which bounds how long it takes.
const MAX_REWRITTEN_PAGES: usize = 512;

impl Backlog {
    /// About how much of the store the next [`Self::store`] would free.
    pub(crate) fn freed_bytes(&self) -> usize {
        self.freed.len() * PAGE_EVENTS * EVENT_BYTES
    }

    /// Adds to `edits` what makes the store hold exactly the pages that are wanted.
    pub(crate) fn store(&mut self, edits: &mut Edits) -> Result<()> {
        self.freed.drain(..).for_each(|place| edits.remove(place));
        let mut allowance = MAX_REWRITTEN_PAGES;
        for stream in self.streams.keys().copied().collect::<Vec<_>>() {
            for run in self.loose_runs(stream, &mut allowance) {
                self.repack(stream, &run, edits)?;
            }
        }
        self.finish(edits);
        Ok(())
    }

    /// Adds to `edits` the pages that only memory holds, and leaves the stored ones as they are.
    pub(crate) fn spill(&mut self, edits: &mut Edits) -> Result<()> {
        for stream in self.streams.keys().copied().collect::<Vec<_>>() {
            let new = self.streams[&stream].iter().rev().take_while(|(_, page)| !page.is_stored);
            let mut run: Vec<_> = new.map(|(&first, _)| first).collect();
            run.reverse();
            self.repack(stream, &run, edits)?;
        }
        let is_stored_anew =
            |place: &Place| self.storing.iter().any(|&(stream, first)| *place == Place::Page(stream, first));
        self.freed.retain(|place| !is_stored_anew(place));
        if !self.storing.is_empty() {
            self.finish(edits);
        }
        Ok(())
    }

    fn finish(&mut self, edits: &mut Edits) {
        edits.put(Place::PageCount, &(self.streams.values().map(Pages::len).sum::<usize>() + self.freed.len()));
        self.shelf.forget();
    }

    /// The store has everything that [`Self::store`] or [`Self::spill`] gave it, so memory can let go.
    pub(crate) fn stored(&mut self) {
        for (stream, first) in self.storing.drain(..) {
            if let Some(page) = self.streams.get_mut(&stream).and_then(|pages| pages.get_mut(&first)) {
                // A new page may have taken the key of one that was freed meanwhile.
                page.resident.take_if(|_| page.is_stored);
            }
        }
    }

    /// Runs of neighbouring pages that are new, or that would fit in less space.
    fn loose_runs(&self, stream: StreamId, allowance: &mut usize) -> Vec<Vec<Seq>> {
        let pages: Vec<_> = self.streams[&stream].iter().collect();
        let is_loose = |page: &Page| !page.is_stored || page.wanted_at_most() <= PAGE_EVENTS / 2;
        let mut runs = Vec::new();
        for run in pages.split(|(_, page)| !is_loose(page)) {
            // New pages always come last.
            let (stored, new) = run.split_at(run.partition_point(|(_, page)| page.is_stored));
            let is_tight = matches!(run, [(_, only)] if only.is_stored && only.wanted_at_most() * 2 > only.len);
            let rewritten = if is_tight { 0 } else { stored.len().min(*allowance) };
            *allowance -= rewritten;
            runs.push(stored[stored.len() - rewritten..].iter().chain(new).map(|(first, _)| **first).collect());
        }
        runs
    }

    fn repack(&mut self, stream: StreamId, run: &[Seq], edits: &mut Edits) -> Result<()> {
        let mut loose = Vec::new();
        for &first in run {
            // In a flood, most pages can be stored as they are.
            let page = self.streams.get_mut(&stream).and_then(|pages| pages.get_mut(&first));
            if let Some(page) = page.filter(|page| !page.is_stored && page.wanted_at_most() == PAGE_EVENTS)
                && let Some(entries) = &page.resident
            {
                edits.put(Place::Page(stream, first), &PackedPage::new(&self.catalog, stream, entries));
                page.is_stored = true;
                self.storing.push((stream, first));
                self.rewrite(stream, &std::mem::take(&mut loose), edits)?;
            } else {
                loose.push(first);
            }
        }
        self.rewrite(stream, &loose, edits)
    }

    fn rewrite(&mut self, stream: StreamId, run: &[Seq], edits: &mut Edits) -> Result<()> {
        let (catalog, progress) = (&*self.catalog, &self.progress);
        let pages = self.streams.entry(stream).or_default();
        let mut wanted: Vec<Entry> = Vec::new();
        for (first, page) in run.iter().filter_map(|first| pages.remove_entry(first)) {
            let entries = self.shelf.entries(catalog, stream, first, &page)?;
            wanted
                .extend(entries.iter().filter(|&&entry| waiting_in(catalog, progress, stream, entry).next().is_some()));
            if page.is_stored {
                edits.remove(Place::Page(stream, first));
            }
        }
        for entries in wanted.chunks(PAGE_EVENTS) {
            let (first, mut page) = (entries[0].seq, Page::new(self.waiting.len()));
            for &entry in entries {
                page.count(entry.seq, waiting_in(catalog, progress, stream, entry));
            }
            edits.put(Place::Page(stream, first), &PackedPage::new(catalog, stream, entries));
            pages.insert(first, Page { resident: Some(entries.to_vec().into()), is_stored: true, ..page });
            self.storing.push((stream, first));
        }
        Ok(())
    }
}
