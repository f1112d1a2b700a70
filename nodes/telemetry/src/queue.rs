//! What waits for the collector. It is kept encoded, so that its size is known.

use std::{collections::VecDeque, sync::Mutex, time::Duration};

use prost::Message;
use tokio::{sync::Notify, time::timeout};

use crate::lock;

/// Beyond this, the oldest items are dropped.
const MAX_BYTES: usize = 2 << 20;
/// A request takes no further item at this size.
const REQUEST_BYTES: usize = 256 << 10;
/// The field that holds the items in `ScopeSpans`, `ScopeMetrics` and `ScopeLogs` alike.
const ITEMS: u32 = 2;

#[derive(Debug, Default)]
pub(crate) struct Queue {
    state: Mutex<State>,
    has_items: Notify,
    /// Marked when the next request should not wait for more.
    is_urgent: Notify,
    has_settled: Notify,
}

#[derive(Debug, Default)]
struct State {
    items: VecDeque<Box<[u8]>>,
    bytes: usize,
    /// How many items the request under way has.
    taken: u64,
    dropped: u64,
    fault: Option<String>,
}

impl State {
    fn pop(&mut self) -> Option<Box<[u8]>> {
        self.items.pop_front().inspect(|item| self.bytes -= item.len())
    }
}

impl Queue {
    /// Adds `messages` as one item.
    pub(crate) fn push(&self, messages: &[impl Message]) {
        let mut item = Vec::new();
        prost::encoding::message::encode_repeated(ITEMS, messages, &mut item);
        let mut state = lock(&self.state);
        let before = state.bytes;
        state.bytes += item.len();
        state.items.push_back(item.into());
        while state.bytes > MAX_BYTES && state.items.len() > 1 && state.pop().is_some() {
            state.dropped += 1;
        }
        if before == 0 {
            self.has_items.notify_one();
        }
        if before < REQUEST_BYTES && state.bytes >= REQUEST_BYTES {
            self.is_urgent.notify_one();
        }
    }

    /// Waits for an item, and then up to `period` for enough to fill a request.
    pub(crate) async fn fill(&self, period: Duration) {
        while lock(&self.state).items.is_empty() {
            self.has_items.notified().await;
        }
        if lock(&self.state).bytes < REQUEST_BYTES {
            timeout(period, self.is_urgent.notified()).await.ok();
        }
    }

    /// The items of the next request, if there are any. Call [`Self::settle`] after it.
    pub(crate) fn take(&self) -> Option<Vec<u8>> {
        let (mut state, mut items) = (lock(&self.state), Vec::new());
        while items.len() < REQUEST_BYTES
            && let Some(item) = state.pop()
        {
            items.extend_from_slice(&item);
            state.taken += 1;
        }
        (!items.is_empty()).then_some(items)
    }

    /// The request under way has got through, or has been given up.
    pub(crate) fn settle(&self, is_delivered: bool) {
        let mut state = lock(&self.state);
        let taken = std::mem::take(&mut state.taken);
        state.dropped += if is_delivered { 0 } else { taken };
        self.has_settled.notify_waiters();
    }

    pub(crate) fn set_fault(&self, fault: Option<String>) {
        lock(&self.state).fault = fault;
        self.has_settled.notify_waiters();
    }

    pub(crate) fn fault(&self) -> Option<String> {
        lock(&self.state).fault.clone()
    }

    pub(crate) fn dropped(&self) -> u64 {
        lock(&self.state).dropped
    }

    /// Waits until all is sent, or the collector is known to fail.
    pub(crate) async fn flush(&self) {
        let is_done = |state: &State| state.fault.is_some() || (state.items.is_empty() && state.taken == 0);
        loop {
            let settled = self.has_settled.notified();
            if is_done(&lock(&self.state)) {
                return;
            }
            self.is_urgent.notify_one();
            settled.await;
        }
    }
}

#[cfg(test)]
mod tests {
    use opentelemetry_proto::tonic::trace::v1::{ScopeSpans, Span};

    use super::*;

    #[test]
    fn a_full_queue_keeps_the_newest_and_counts_the_rest() {
        let queue = Queue::default();
        for flags in 0..10_000 {
            queue.push(&[Span { flags, name: "x".repeat(1000), ..Span::default() }]);
        }
        let kept: Vec<_> = std::iter::from_fn(|| queue.take()).flatten().collect();
        let spans = ScopeSpans::decode(&kept[..]).unwrap().spans;
        assert!(kept.len() <= MAX_BYTES && spans.len() > 2000);
        assert!(spans.iter().map(|span| u64::from(span.flags)).eq(queue.dropped()..10_000));
    }
}
