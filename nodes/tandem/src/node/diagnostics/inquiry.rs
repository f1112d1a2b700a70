//! Questions that one node puts to all, so that an operator may ask any.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use futures_util::future::join_all;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tandem_cluster::View;
use tandem_points::{Key, Timestamp};

use super::{EventSearch, NoteSearch, service::Service};
use crate::node::{
    Node, VariableSearch,
    peers::{Request, Setback, answer, plain_answer},
};

/// The most searches of the past that one node does at a time.
pub(super) const MAX_SEARCHES: usize = 12;

/// It is part of the bus format, as are the types in it and those of the answers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::node) enum Inquiry {
    Events(EventSearch),
    Notes(NoteSearch),
    Actors,
    /// The traffic of each of these duties, from where the last answer ended.
    Traffic(Vec<(Key, Option<u64>)>),
    SupportFiles,
    Service(Service),
    /// Of this task.
    Variables(Key, VariableSearch),
}

impl Inquiry {
    pub(in crate::node) fn patience(&self) -> Duration {
        Duration::from_secs(if matches!(self, Self::Traffic(_) | Self::Actors | Self::Variables(..)) { 2 } else { 20 })
    }
}

/// Which page of the past is wanted. `P` is a place in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Paging<P> {
    pub(crate) times: RangeInclusive<Timestamp>,
    pub(crate) before: Option<P>,
    pub(crate) limit: usize,
}

/// What the nodes have said.
pub(super) struct Answers<T> {
    pub(super) given: Vec<(String, T)>,
    /// The names of those that are down or gave no answer.
    pub(super) missing: Vec<String>,
}

impl Node {
    pub(in crate::node) fn handle_inquiry(self: &Arc<Self>, inquiry: &Inquiry) -> Vec<u8> {
        // Searches must leave room for the questions on which a change of the site depends.
        let turn = self.diagnostics.searches.try_acquire();
        match inquiry {
            Inquiry::Events(_) | Inquiry::Notes(_) | Inquiry::Variables(..) if turn.is_err() => {
                answer(Err::<(), _>("it is busy with other searches".to_owned()))
            }
            Inquiry::Events(search) => plain_answer(self.own_events(search)),
            Inquiry::Notes(search) => plain_answer(self.own_notes(search)),
            Inquiry::Actors => plain_answer(self.own_actors()),
            Inquiry::Traffic(places) => plain_answer(self.own_traffic(places)),
            Inquiry::SupportFiles => plain_answer(self.own_support_files()),
            Inquiry::Variables(task, search) => answer(self.runtime.block_on(self.own_variables(*task, search))),
            Inquiry::Service(service) => answer(self.runtime.block_on(self.serve(service))),
        }
    }

    pub(in crate::node) async fn inquire<T>(self: &Arc<Self>, of: Key, inquiry: Inquiry) -> Result<T, Setback>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let is_down = |view: &View| view.peer(of).is_none_or(|peer| peer.presence.is_none());
        if of == self.key {
            return self.ask_self(inquiry).await;
        } else if is_down(&self.view()) {
            return Err(format!("node {} is down", self.plan().name(of)).into());
        }
        let is_order = matches!(inquiry, Inquiry::Service(_));
        tokio::select! {
            answer = self.run_to_the_end(|node| async move { node.ask(of, &Request::Inquiry(inquiry)).await }) => answer,
            _ = self.view_when(is_down), if !is_order => Err(format!("node {} has gone", self.plan().name(of)).into()),
        }
    }

    pub(super) async fn inquire_of_all<T>(self: &Arc<Self>, inquiry: impl Fn(&str) -> Inquiry) -> Answers<T>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let (plan, mut answers) = (self.plan(), Answers { given: Vec::new(), missing: Vec::new() });
        let results = join_all(plan.site.nodes.iter().map(|node| self.inquire(node.key(), inquiry(&node.name)))).await;
        for (node, result) in plan.site.nodes.iter().zip(results) {
            match result {
                Ok(answer) => answers.given.push((node.name.clone(), answer)),
                Err(_) => answers.missing.push(node.name.clone()),
            }
        }
        answers
    }
}
