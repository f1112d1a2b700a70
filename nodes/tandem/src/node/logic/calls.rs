//! What programs ask of other boxes.

use std::{
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use tandem_actor::{Call, Hold, Outcome, Plant, Refusal};
use tandem_config::DeviceProtocol;
use tandem_dnp3::peer::{self, Object};
use tandem_points::PointId;

use crate::node::{hold::NodeHold, points::Writer};

/// The peer statuses of a point that cannot be used, and of values that could not be stored.
const NO_POINT: u8 = 253;
const NOT_QUEUED: u8 = 127;

impl NodeHold {
    pub(super) async fn make_call(self, call: Call, patience: Duration) -> Outcome {
        let deadline = Instant::now() + patience;
        match call {
            Call::Relay(device, request) => self.ask_device(&device, request, deadline).await,
            Call::Peer { device, list, values } => Outcome::Answered(vec![
                self.call_peer(&device, &list, values.as_deref(), deadline).await.err().unwrap_or(0),
            ]),
            Call::Poll => self.poll_outstations(deadline).await,
            Call::Ping { address, size, hops } => {
                // A scan holds up its own actor, which would count as the echo's time.
                let (runtime, ping) = (self.node.runtime.clone(), async move { self.ping(address, size, hops).await });
                let echo = runtime.spawn(tokio::time::timeout(patience, ping)).await;
                echo.ok().and_then(Result::ok).unwrap_or_else(|| Outcome::Unknown("no echo has come".into()))
            }
        }
    }

    /// A program may ask at every scan, which would flood the history. So it is not recorded.
    fn ask_device(&self, device: &str, request: Vec<u8>, deadline: Instant) -> impl Future<Output = Outcome> + use<> {
        let (patience, term) = (deadline.saturating_duration_since(Instant::now()), self.term());
        self.node.relay_within(patience, device, request, term.filter(|_| !self.is_lost()), None)
    }

    async fn call_peer(
        &self,
        device: &str,
        list: &[(PointId, String)],
        values: Option<&[Option<f64>]>,
        deadline: Instant,
    ) -> Result<(), u8> {
        let (site, ask) = (self.site(), |request| self.ask_device(device, request, deadline));
        let item = |(id, object): &(PointId, String)| site.point(*id).zip(object.parse::<Object>().ok());
        let list = list.iter().map(item).collect::<Option<Vec<_>>>().ok_or(NO_POINT)?;
        if values.is_some() {
            let values = self.node.values_for_peer(&list, values).or(Err(NO_POINT))?;
            return peer::write(&values, ask).await.map_err(|failure| failure.status());
        }
        let stimuli = self.node.read_peer(&list, ask).await.map_err(|failure| failure.status())?;
        self.firm().await.or(Err(NOT_QUEUED))?;
        let cause = |subject| self.node.telemetry.sample("write", None, subject);
        self.node.change_as(Writer::Logic, &stimuli, cause).await.or(Err(NOT_QUEUED))
    }

    async fn poll_outstations(&self, deadline: Instant) -> Outcome {
        let site = self.site();
        let polled =
            site.devices.iter().filter(|it| matches!(&it.protocol, DeviceProtocol::Dnp3(it) if !it.points.is_empty()));
        let asked: Vec<_> = polled.map(|device| self.ask_device(&device.name, peer::POLL.into(), deadline)).collect();
        join_all(asked).await.into_iter().find(|outcome| *outcome != Outcome::Accepted).unwrap_or(Outcome::Accepted)
    }

    async fn ping(&self, address: Ipv4Addr, size: usize, hops: Option<u8>) -> Outcome {
        let data: Vec<_> = self.node.clock.stamp().0.to_be_bytes().into_iter().cycle().take(size).collect();
        let began = Instant::now();
        match tandem_ports::ping(address, &data, hops).await {
            Ok(()) => {
                Outcome::Answered(u32::try_from(began.elapsed().as_millis()).unwrap_or(u32::MAX).to_le_bytes().into())
            }
            Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
                Outcome::Refused(Refusal::Forbidden(format!("this node may not ping: {error}")))
            }
            Err(error) => Outcome::Refused(Refusal::Unreachable(error.to_string())),
        }
    }
}
