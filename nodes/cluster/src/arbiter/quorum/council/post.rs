//! Raft's calls, as letters that travel with the heartbeats.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use openraft::{
    EmptyNode, Instant as _, Raft, RaftNetwork, RaftNetworkFactory, Snapshot, SnapshotMeta, Vote,
    error::{Fatal, NetworkError, RPCError, RaftError, ReplicationClosed, StreamingError},
    network::RPCOption,
    raft::{AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse},
};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::{Roster, Types, Voter, runtime::Instant};
use crate::Uptime;

/// A call or its answer. It is part of the bus format.
#[derive(Debug, Serialize, Deserialize)]
pub(in crate::arbiter) struct Letter {
    to: Voter,
    number: u64,
    body: Body,
}

#[derive(Debug, Serialize, Deserialize)]
enum Body {
    Call(Call),
    Answer(Answer),
}

#[derive(Debug, Serialize, Deserialize)]
enum Call {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<Voter>),
    Snapshot(Vote<Voter>, SnapshotMeta<Voter, EmptyNode>, Box<Roster>),
}

#[derive(Debug, Serialize, Deserialize)]
enum Answer {
    Append(AppendEntriesResponse<Voter>),
    Vote(VoteResponse<Voter>),
    Snapshot(SnapshotResponse<Voter>),
}

/// A call that has come in.
pub(super) struct Incoming(u64, Call);

#[derive(Clone)]
pub(super) struct Post {
    voter: Voter,
    boxes: Arc<Mutex<Boxes>>,
}

#[derive(Default)]
struct Boxes {
    /// Each with the time at which it was written.
    outgoing: Vec<(Uptime, Letter)>,
    awaited: BTreeMap<(Voter, u64), (Uptime, oneshot::Sender<Answer>)>,
    calls: u64,
}

impl Post {
    pub(super) fn new(voter: Voter) -> Self {
        Self { voter, boxes: Arc::default() }
    }

    pub(super) fn take_mail(&self, to: Voter) -> Vec<Letter> {
        self.boxes().outgoing.extract_if(.., |(_, letter)| letter.to == to).map(|(_, letter)| letter).collect()
    }

    /// Fails the calls, and drops the letters, that are older than `time`.
    pub(super) fn give_up_before(&self, time: Uptime) {
        let mut boxes = self.boxes();
        boxes.outgoing.retain(|(written, _)| *written >= time);
        boxes.awaited.retain(|_, (made, _)| *made >= time);
    }

    /// Passes an answer on to its caller, or gives a call that is to be [answered](Self::answer).
    pub(super) fn receive(&self, from: Voter, Letter { to, number, body }: Letter) -> Option<Incoming> {
        match body {
            // It is for a seat that this node has left.
            _ if to != self.voter => None,
            Body::Call(call) => Some(Incoming(number, call)),
            Body::Answer(answer) => {
                self.boxes().awaited.remove(&(from, number))?.1.send(answer).ok();
                None
            }
        }
    }

    pub(super) async fn answer(&self, raft: &Raft<Types>, to: Voter, Incoming(number, call): Incoming) {
        let answer = match call {
            Call::Append(request) => raft.append_entries(request).await.ok().map(Answer::Append),
            Call::Vote(request) => raft.vote(request).await.ok().map(Answer::Vote),
            Call::Snapshot(vote, meta, snapshot) => {
                raft.install_full_snapshot(vote, Snapshot { meta, snapshot }).await.ok().map(Answer::Snapshot)
            }
        };
        self.boxes()
            .outgoing
            .extend(answer.map(|answer| (Instant::now().0, Letter { to, number, body: Body::Answer(answer) })));
    }

    fn call(&self, to: Voter, call: Call) -> oneshot::Receiver<Answer> {
        let (mut boxes, now, (sender, answer)) = (self.boxes(), Instant::now().0, oneshot::channel());
        boxes.calls += 1;
        let number = boxes.calls;
        boxes.outgoing.push((now, Letter { to, number, body: Body::Call(call) }));
        boxes.awaited.insert((to, number), (now, sender));
        answer
    }

    fn boxes(&self) -> MutexGuard<'_, Boxes> {
        self.boxes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl RaftNetworkFactory<Types> for Post {
    type Network = Line;

    async fn new_client(&mut self, to: Voter, _: &EmptyNode) -> Line {
        Line { post: self.clone(), to }
    }
}

/// The way to one other voter.
pub(super) struct Line {
    post: Post,
    to: Voter,
}

#[derive(Debug, thiserror::Error)]
#[error("the call was not answered")]
struct Unanswered;

type Called<T> = Result<T, RPCError<Voter, EmptyNode, RaftError<Voter>>>;

impl RaftNetwork<Types> for Line {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Called<AppendEntriesResponse<Voter>> {
        match self.post.call(self.to, Call::Append(request)).await {
            Ok(Answer::Append(response)) => Ok(response),
            _ => Err(NetworkError::new(&Unanswered).into()),
        }
    }

    async fn vote(&mut self, request: VoteRequest<Voter>, _: RPCOption) -> Called<VoteResponse<Voter>> {
        match self.post.call(self.to, Call::Vote(request)).await {
            Ok(Answer::Vote(response)) => Ok(response),
            _ => Err(NetworkError::new(&Unanswered).into()),
        }
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote<Voter>,
        Snapshot { meta, snapshot }: Snapshot<Types>,
        _: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Voter>, StreamingError<Types, Fatal<Voter>>> {
        match self.post.call(self.to, Call::Snapshot(vote, meta, snapshot)).await {
            Ok(Answer::Snapshot(response)) => Ok(response),
            _ => Err(NetworkError::new(&Unanswered).into()),
        }
    }
}
