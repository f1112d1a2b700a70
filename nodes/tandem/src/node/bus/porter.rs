//! The listening end of a bus with TLS.
//!
//! Each other node is led to a session of its own, so all that arrives there is known to be that
//! node's. Subscribers share one that has nothing but the points.

use std::{collections::BTreeMap, io, net::SocketAddr, sync::Arc, time::Duration};

use anyhow::{Result, anyhow};
use tandem_actor::Secret;
use tandem_points::Key;
use tandem_ports::{Credentials, Crowd, Endpoint, Identity, Proof, next_caller};
use tokio::{
    net::{TcpStream, UnixStream},
    sync::Mutex,
    task::{JoinSet, spawn_blocking},
    time::timeout,
};
use zenoh::Session;

use super::{
    hidden::Hidden,
    session::{self, Audience},
    tunnel::{RUNTIME, join},
};
use crate::node::{Node, secrets::is_node_of};

/// The most callers that are amid a handshake.
const MAX_HANDSHAKES: usize = 64;
/// The most nodes that have a session, those that have left the site included.
const MAX_DOORS: usize = 64;

struct Door {
    _session: Session,
    socket: Hidden,
}

impl Door {
    fn open(audience: Audience, handshake_time: Duration) -> Result<(Self, Session)> {
        let (socket, session) =
            Hidden::new(|path| session::listen(&session::unix(&path.to_string_lossy()), audience, handshake_time))?;
        Ok((Self { _session: session.clone(), socket }, session))
    }
}

pub(super) struct Porter {
    node: Arc<Node>,
    address: SocketAddr,
    credentials: Secret<Credentials>,
    handshake_time: Duration,
    public: Door,
    doors: Mutex<BTreeMap<Key, Door>>,
}

impl Porter {
    /// Gives the session of the subscribers, and the task that takes callers until it is dropped.
    pub(super) fn start(
        node: Arc<Node>,
        address: SocketAddr,
        credentials: Secret<Credentials>,
        handshake_time: Duration,
    ) -> Result<(Session, JoinSet<()>)> {
        let (public, session) = Door::open(Audience::Subscribers, handshake_time)?;
        let porter = Arc::new(Self { node, address, credentials, handshake_time, public, doors: Mutex::default() });
        let _runtime = RUNTIME.enter();
        let (listener, mut task) = (Endpoint { address, is_floating: false }.bind()?, JoinSet::new());
        task.spawn(async move {
            let (strangers, mut callers) = (Crowd::new(MAX_HANDSHAKES), JoinSet::new());
            loop {
                let (stream, from) = next_caller(&listener).await;
                while callers.try_join_next().is_some() {}
                let (place, porter) = (strangers.enter(from.ip()), porter.clone());
                callers.spawn(async move {
                    if let Err(reason) = porter.serve(stream, place).await {
                        porter.node.note_denial("bus", "", Some(from), &reason);
                    }
                });
            }
        });
        Ok((session, task))
    }

    async fn serve(&self, stream: TcpStream, place: Option<tandem_ports::Place>) -> Result<(), String> {
        let (Some(place), mut credentials) = (place, self.credentials.clone()) else { return Ok(()) };
        let (current, mut plans) = (credentials.get()?, self.node.plan.subscribe());
        let (outer, peer) = match place.keep_for(timeout(10 * self.handshake_time, current.accept(stream))).await {
            Some(Ok(Ok(greeted))) => greeted,
            Some(Ok(Err(error))) if error.kind() == io::ErrorKind::InvalidData => return Err(error.to_string()),
            // A node that was paused finds many callers that have given up.
            _ => return Ok(()),
        };
        drop(place);
        let proof = Arc::new(Proof::of(&outer));
        let path = match self.sender(&peer)? {
            Some(node) => {
                self.node.secrets.note_caller(node, &proof);
                self.door_of(node).await.map_err(|error| format!("{error:#}"))?
            }
            None => self.public.socket.path(),
        };
        let inner = UnixStream::connect(path).await.map_err(|error| error.to_string())?;
        let dismissal = async {
            loop {
                tokio::select! {
                    () = credentials.changed() => credentials.get()?.check(&proof)?,
                    _ = plans.changed() => drop(self.sender(&peer)?),
                }
            }
        };
        tokio::select! {
            _ = join(inner, outer, 2 * self.handshake_time) => Ok(()),
            dismissed = dismissal => dismissed,
        }
    }

    /// The node that `peer` is, or none for a subscriber.
    fn sender(&self, peer: &Identity) -> Result<Option<Key>, String> {
        let site = &self.node.plan().site;
        if is_node_of(peer, &site.name) {
            return Ok(Some(Key::of_name(&peer.name)));
        }
        let stranger = || format!("its certificate is that of {peer}, which is no node and not in `subscribers`");
        peer.is_among(&site.subscribers).then_some(None).ok_or_else(stranger)
    }

    async fn door_of(&self, sender: Key) -> Result<String> {
        let mut doors = self.doors.lock().await;
        if !doors.contains_key(&sender) {
            let is_member = self.node.view().peer(sender).is_some();
            (is_member || doors.len() < MAX_DOORS)
                .then_some(())
                .ok_or_else(|| anyhow!("too many nodes have called"))?;
            let (node, address, handshake_time) = (self.node.clone(), self.address, self.handshake_time);
            let open = move || {
                let (door, session) = Door::open(Audience::Node, handshake_time)?;
                node.open_inbox(&session, address, Some(sender)).map(|()| door)
            };
            doors.insert(sender, spawn_blocking(open).await??);
        }
        Ok(doors[&sender].socket.path())
    }
}
